"""How the shipped weights are made: every step sees scenes that no step has seen before."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from vaessl.acoustics.random_scenes import Scene, random_scene
from vaessl.features.spectra import Spectra
from vaessl.features.stft import HOP, STRIDE, WINDOW_FRAMES, stft
from vaessl.geometry.array import Array
from vaessl.methods.optimisation import Terms, initialise, seeded_generator
from vaessl.methods.pretrained.cues import Cues, describe_strides
from vaessl.methods.pretrained.mask import LOG_TEMPERING, NetworkMask
from vaessl.methods.pretrained.network import MaskNetwork
from vaessl.methods.steered.steering import Steering
from vaessl.tuning import Elevations

STEPS = 18_000
_SCENES_A_STEP = 2
_SCENE_SAMPLES = (6 * WINDOW_FRAMES + 1) * HOP
_SHARE_IN_CONTEXT = 0.8
_LEARNING_RATE = 6e-3
_STEPS_A_REPORT = 250
# Past this many nats a miss costs ever less, so that hopeless scenes do not steer the training.
_OUTLIER_NATS = 12


def pretrain(
    voices: Sequence[np.ndarray],
    steps: int,
    seed: int,
    report: Callable[[int, dict[str, float]], None],
) -> MaskNetwork:
    network = MaskNetwork()
    initialise(network, seeded_generator(seed, 0))
    network.out.weight.data *= 0.2
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), fused=True)
    history = []
    for step in range(1, steps + 1):
        share, rng = step / (steps + 1), np.random.default_rng([seed, step])
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(share / 0.03, 1.3 * (1 - share), 1)
        optimiser.zero_grad()
        for _ in range(_SCENES_A_STEP):
            scene = random_scene(voices, _SCENE_SAMPLES, rng)
            terms = loss_terms(network, scene, in_context=rng.random() < _SHARE_IN_CONTEXT)
            torch.stack(list(terms.values())).sum().backward()
            history.append([term.item() for term in terms.values()])
        torch.nn.utils.clip_grad_norm_(network.parameters(), 3, error_if_nonfinite=True)
        optimiser.step()
        if step % _STEPS_A_REPORT == 0 or step == steps:
            means = np.mean(history, axis=0).tolist()
            report(step, {f"loss/{name}": mean for name, mean in zip(terms, means, strict=True)})
            history.clear()
    return network


def loss_terms(network: MaskNetwork, scene: Scene, in_context: bool) -> Terms:
    """Cross-entropy keeps each window and their sum calibrated; the error term sharpens the sum."""
    turns = np.arange(-179.0, 181)
    turns = turns[~scene.array.is_behind(scene.azimuth_deg + turns) | (turns == 0)]
    truth = int(np.argmax(turns == 0))
    steering = Steering(
        scene.array, scene.azimuth_deg + turns, of_a_solid=Elevations.OF_A_SOLID_IN_PRETRAINING
    )
    sums = window_sums(network, Spectra.of(stft(scene.audio)), scene.array, in_context)
    scores = (sums @ torch.from_numpy(steering.vectors).T).unflatten(1, (-1, len(turns)))
    maps = (scores + torch.from_numpy(steering.log_prior)).logsumexp(dim=1)
    whole = (network.get_parameter(LOG_TEMPERING).exp() * maps.sum(dim=0)).log_softmax(dim=0)
    return {
        "windows": _softened(-maps.log_softmax(dim=1)[:, truth]).mean() / 2,
        "scene": _softened(-whole[truth]) / 2,
        "error": whole.exp() @ whole.new_tensor(np.log1p(np.abs(turns))),
    }


def window_sums(network: MaskNetwork, spectra: Spectra, array: Array, in_context: bool) -> Tensor:
    """What `masked_sums` gives for windows a stride apart or, out of context, `sums_alone`."""
    cues, cross = Cues(array), spectra.cross_phasors(array.pairs)
    inner = slice(NetworkMask.reach_back, WINDOW_FRAMES - NetworkMask.delay)
    if in_context:
        cues.set_background(describe_strides(spectra, cross))
        inner = slice(None)
    weights = network(*map(torch.from_numpy, (cues.of_points(spectra, cross), cues.of_bins)))
    in_window = torch.zeros(len(spectra) // STRIDE - 1, len(spectra))
    for number, row in enumerate(in_window):
        row[number * STRIDE :][:WINDOW_FRAMES][inner] = 1 / len(cross)
    own, offsets = (torch.from_numpy(each.view(np.float32)) for each in (cross, cues.offsets))
    twice = weights.repeat_interleave(2, dim=2)
    sums = (in_window @ (twice[0] * own)).transpose(0, 1)
    return (sums - ((in_window @ twice[1:])[:, :, None] * offsets[:, None]).sum(dim=0)).flatten(1)


def _softened(nats: Tensor) -> Tensor:
    return _OUTLIER_NATS * torch.log1p(nats / _OUTLIER_NATS)
