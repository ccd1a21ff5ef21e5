"""How the shipped weights are made: every step sees scenes that no step has seen before."""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vaessl.acoustics.random_scenes import Scene, random_scene
from vaessl.features.spectra import Spectra, in_band
from vaessl.features.stft import FREQUENCIES_HZ, HOP, STRIDE, WINDOW_FRAMES, stft
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.optimisation import Terms, initialise, seeded_generator
from vaessl.methods.pretrained.cues import Cues, describe_strides
from vaessl.methods.pretrained.mask import LOG_TEMPERING, NetworkMask
from vaessl.methods.steered.steering import Steering
from vaessl.pretraining.network import MaskNetwork
from vaessl.tuning import Elevations

STEPS = 50_000
_SCENES_A_STEP = 2
_SCENE_SAMPLES = (6 * WINDOW_FRAMES + 1) * HOP
_SHARE_IN_CONTEXT, _SHARE_IN_A_BAND = 0.8, 0.05
_STEPS_A_REPORT = 250
# Past this many nats a miss costs ever less, so that hopeless scenes do not steer the training.
_OUTLIER_NATS = 12


class _Stage(NamedTuple):
    learning_rate: float
    share_beside_a_fan: float
    """Of scenes that are set aside for the hardest everyday task: a talker beside a fan."""


_BROAD, _POLISH = _Stage(6e-3, 0), _Stage(1.5e-3, 0.4)
Reporter = Callable[[int, dict[str, float]], None]


def pretrain(voices: Sequence[np.ndarray], steps: int, seed: int, report: Reporter) -> MaskNetwork:
    network = MaskNetwork()
    initialise(network, seeded_generator(seed, 0))
    network.out.weight.data *= 0.2
    last_broad = steps - steps // 5
    _train(network, _BROAD, range(1, last_broad + 1), voices, seed, report)
    broad = copy.deepcopy(network.state_dict())
    _train(network, _POLISH, range(last_broad + 1, steps + 1), voices, seed, report)
    # Halfway between the two, it keeps most of what each is good at.
    network.load_state_dict({k: (broad[k] + v) / 2 for k, v in network.state_dict().items()})
    return network


def _train(
    network: MaskNetwork,
    stage: _Stage,
    steps: range,
    voices: Sequence[np.ndarray],
    seed: int,
    report: Reporter,
) -> None:
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), fused=True)
    history = []
    for done, step in enumerate(steps, 1):
        share, rng = done / (len(steps) + 1), np.random.default_rng([seed, step])
        optimiser.param_groups[0]["lr"] = stage.learning_rate * min(
            share / 0.03, 1.3 * (1 - share), 1
        )
        optimiser.zero_grad()
        for _ in range(_SCENES_A_STEP):
            beside_a_fan = (
                bool(stage.share_beside_a_fan) and rng.random() < stage.share_beside_a_fan
            )
            scene = random_scene(voices, _SCENE_SAMPLES, rng, beside_a_fan)
            spectra = _spectra_in_some_band(scene, rng)
            terms = loss_terms(network, scene, spectra, rng.random() < _SHARE_IN_CONTEXT)
            torch.stack(list(terms.values())).sum().backward()
            history.append([term.item() for term in terms.values()])
        torch.nn.utils.clip_grad_norm_(network.parameters(), 3, error_if_nonfinite=True)
        optimiser.step()
        if step % _STEPS_A_REPORT == 0 or step == steps[-1]:
            means = np.mean(history, axis=0).tolist()
            report(step, {f"loss/{name}": mean for name, mean in zip(terms, means, strict=True)})
            history.clear()


def _spectra_in_some_band(scene: Scene, rng: np.random.Generator) -> Spectra:
    """Now and then, as `--band` leaves them."""
    spectra = Spectra.of(stft(scene.audio))
    if rng.random() >= _SHARE_IN_A_BAND:
        return spectra
    low_hz = rng.choice([0, rng.uniform(200, 5000)])
    return in_band(spectra, low_hz, low_hz + rng.uniform(1000, 4000))


def loss_terms(network: MaskNetwork, scene: Scene, spectra: Spectra, in_context: bool) -> Terms:
    """Cross-entropy keeps each window and their sum calibrated; the error term sharpens the sum."""
    array, turns = scene.device.array, np.arange(-179.0, 181)
    turns = turns[~array.is_behind(scene.azimuth_deg + turns) | (turns == 0)]
    truth, azimuths_deg = int(np.argmax(turns == 0)), scene.azimuth_deg + turns
    # A housing is steered by its true response, as it is once a model has learned it.
    ways = angles.direction(azimuths_deg, scene.elevation_deg)
    first, second = np.angle(scene.device.housing(ways, FREQUENCIES_HZ))[np.transpose(array.pairs)]
    housing = (second - first).swapaxes(0, 1)
    steering = Steering(
        array, azimuths_deg, lambda _: housing, Elevations.OF_A_SOLID_IN_PRETRAINING
    )
    sums = window_sums(network, spectra, array, in_context)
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
