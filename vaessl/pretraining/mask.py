"""How the mask is trained: every step sees scenes that no step has seen before."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from vaessl.acoustics.random_scenes import Scene, random_scene
from vaessl.features.spectra import Spectra, in_band
from vaessl.features.stft import FREQUENCIES_HZ, HOP, STRIDE, WINDOW_FRAMES, stft
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.optimisation import Terms, initialise, seeded_generator
from vaessl.methods.pretrained.cues import Cues, describe_strides
from vaessl.methods.pretrained.mask import LOG_TEMPERING, NetworkMask
from vaessl.methods.steered.grid import Layer
from vaessl.methods.steered.steering import VectorSteering
from vaessl.pretraining.network import MaskNetwork
from vaessl.tuning import Elevations

STEPS_A_ROUND = 250
_SCENES_A_STEP = 2
_SCENE_SAMPLES = (6 * WINDOW_FRAMES + 1) * HOP
_SHARE_IN_CONTEXT, _SHARE_IN_A_BAND = 0.8, 0.05
# Past this many nats a miss costs ever less, so that hopeless scenes do not steer the training.
_OUTLIER_NATS = 12
# Fewer than the engine has, to save time.
_OF_A_SOLID = (-14, 0.1), (0, 0.45), (12, 0.27), (25, 0.12), (42, 0.06)


class _Stage(NamedTuple):
    learning_rate: float
    share_beside_a_fan: float
    """Of scenes that are set aside for the hardest everyday task: a talker beside a fan."""


_BROAD, _POLISH = _Stage(6e-3, 0), _Stage(1.5e-3, 0.4)


class MaskTraining:
    """Every step depends on the earlier ones through the `state` alone."""

    def __init__(self, voices: Sequence[np.ndarray], steps: int, seed: int, state: dict) -> None:
        self._voices, self._steps, self._seed, self._state = voices, steps, seed, state
        self._last_broad = steps - steps // 5

    def go_on(self) -> dict[str, float]:
        """Take the next few steps, and bring the state up to date."""
        state, network, history = self._state, MaskNetwork(), []
        initialise(network, seeded_generator(self._seed, 0))
        network.out.weight.data *= 0.2
        network.load_state_dict(state.get("mask", network.state_dict()))
        optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), fused=True)
        is_broad = (done := state.get("step", 0)) < self._last_broad
        first, last = (0, self._last_broad) if is_broad else (self._last_broad, self._steps)
        if done > first:
            optimiser.load_state_dict(state["optimiser"])
        for step in range(done + 1, min(done + STEPS_A_ROUND, last) + 1):
            stage, share = _BROAD if is_broad else _POLISH, (step - first) / (last - first + 1)
            rate = stage.learning_rate * min(share / 0.03, 1.3 * (1 - share), 1)
            optimiser.param_groups[0]["lr"] = rate
            optimiser.zero_grad()
            for terms in self._losses(network, stage, np.random.default_rng([self._seed, step])):
                torch.stack(list(terms.values())).sum().backward()
                history.append([term.item() for term in terms.values()])
            torch.nn.utils.clip_grad_norm_(network.parameters(), 3, error_if_nonfinite=True)
            optimiser.step()
        state |= {"step": step, "mask": network.state_dict(), "optimiser": optimiser.state_dict()}
        if is_broad:
            state["broad"] = state["mask"]
        elif step == last:  # Halfway between the two, it keeps most of what each is good at.
            state["mask"] = {k: (state["broad"][k] + v) / 2 for k, v in state["mask"].items()}
        means = np.mean(history, axis=0).tolist()
        return {f"loss/{name}": mean for name, mean in zip(terms, means, strict=True)}

    def _losses(self, network: MaskNetwork, stage: _Stage, rng: Generator) -> Iterator[Terms]:
        for _ in range(_SCENES_A_STEP):
            beside_a_fan = rng.random() < stage.share_beside_a_fan
            scene = random_scene(self._voices, _SCENE_SAMPLES, rng, beside_a_fan)
            spectra = in_some_band(Spectra.of(stft(scene.audio)), rng)
            yield loss_terms(network, scene, spectra, rng.random() < _SHARE_IN_CONTEXT)


def in_some_band(spectra: Spectra, rng: Generator) -> Spectra:
    """Now and then, as `--band` leaves them."""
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
    of_a_flat = Elevations.OF_A_PLANE[:-1] if array.front_deg is None else ((0, 1),)
    layers = [Layer(*each) for each in (of_a_flat if array.is_level else _OF_A_SOLID)]
    steering = VectorSteering(array, azimuths_deg, layers, lambda _: housing)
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
