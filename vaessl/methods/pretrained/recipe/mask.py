"""How the mask network is trained: on ever new scenes, through the likelihood map that it makes."""

import copy
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.resources import prefetched
from vaessl.engine.spectra.spectra import Spectra, in_band
from vaessl.engine.spectra.stft import FREQUENCIES_HZ, HOP, STRIDE, WINDOW_FRAMES, stft
from vaessl.engine.steering.grid import Layer
from vaessl.engine.steering.steering import VectorSteering
from vaessl.methods.optimisation import Terms, initialise, seeded_generator
from vaessl.methods.pretrained.cues import Cues, describe_strides
from vaessl.methods.pretrained.mask import LOG_TEMPERING, NetworkMask
from vaessl.methods.pretrained.recipe.network import MaskNetwork
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice
from vaessl.methods.pretrained.recipe.scenes.scenes import Mix, Scene, azimuth_heard, random_scene

STEPS_A_ROUND = 100
_SCENES_A_STEP = 2
# A scene costs more than a step on it, so each serves twice.
_PASSES = 2
_SCENE_SAMPLES = (6 * WINDOW_FRAMES + 1) * HOP
_SHARE_IN_CONTEXT, _SHARE_IN_A_BAND = 0.82, 0.05
_ANYWHERE = Mix(
    {"none": 0.27, "fan": 0.36, "babble": 0.28, "distant talk": 0.06, "no source": 0.03},
    {"fan": (-2, 14), "babble": (-1, 13), "distant talk": (8, 25)}
    | {"from all round": (-8, 25), "microphones": (0, 0)},
)
_INDOORS = _ANYWHERE._replace(kinds={"speech": 1}, outdoors=0)
_CROWD = _INDOORS._replace(rivals={"babble": 1}, below_db={**_INDOORS.below_db, "babble": (-2, 7)})
_SPEECH = _INDOORS._replace(rivals={"none": 1}, lower_rate=0.4, is_laboratory=True)
_NOISE = _SPEECH._replace(kinds={"noise": 1})
_BANGS = _INDOORS._replace(
    rivals={"none": 1},
    below_db={"from all round": (15, 50), "microphones": (10, 30)},
    kinds={"claps": 1},
)
_FREE_FIELD = _SPEECH._replace(free_field=1, lower_rate=0.2)
_TASKS = (
    (RandomDevice.drawn, _ANYWHERE),
    (RandomDevice.small, _SPEECH._replace(rivals={"fan": 1})),
    (RandomDevice.small, _SPEECH),
    (RandomDevice.small, _NOISE),
    (RandomDevice.simple, _FREE_FIELD),
    (RandomDevice.housed, _INDOORS),
    (RandomDevice.simple, _FREE_FIELD._replace(rivals={"fan": 1})),
    (RandomDevice.drawn, _SPEECH._replace(kinds={"pings": 1})),
    (RandomDevice.small, _SPEECH._replace(lower_rate=1)),
    (RandomDevice.drawn, _CROWD),
    (RandomDevice.drawn, _BANGS),
)
"""After scenes of any kind, the cases that users try first, loud babble, and echoes."""
# Past this many nats a miss costs ever less, so that hopeless scenes do not steer the training.
_OUTLIER_NATS = 12
# Far from the truth, every third degree stands for its neighbours, to save time.
_FINE_DEG, _COARSE_STEP_DEG = 13, 3
_TURNS_DEG = np.union1d(
    np.arange(-_FINE_DEG, _FINE_DEG + 1.0), np.arange(-177, 181, _COARSE_STEP_DEG)
)
# The bands are parted at 1.5, 3 and 5 kHz.
_BAND_OF_A_BIN = np.searchsorted([1500, 3000, 5000], FREQUENCIES_HZ)
_IN_BANDS = torch.from_numpy(np.eye(4, dtype=np.float32)[_BAND_OF_A_BIN].T.repeat(2, axis=1))


class Inputs(NamedTuple):
    """All that `window_sums` needs of a scene."""

    of_points: Tensor
    of_bins: Tensor
    cross: Tensor
    offsets: Tensor
    in_window: Tensor

    @staticmethod
    def of(spectra: Spectra, array: Array, in_context: bool) -> "Inputs":
        cues, cross = Cues(array), spectra.cross_phasors(array.pairs)
        inner = slice(NetworkMask.reach_back, WINDOW_FRAMES - NetworkMask.delay)
        if in_context:
            cues.set_background(describe_strides(spectra, cross))
            inner = slice(None)
        in_window = np.zeros((len(spectra) // STRIDE - 1, len(spectra)), np.float32)
        for number, row in enumerate(in_window):
            row[number * STRIDE :][:WINDOW_FRAMES][inner] = 1 / len(cross)
        phasors = (each.view(np.float32) for each in (cross, cues.offsets))
        parts = cues.of_points(spectra, cross), cues.of_bins, *phasors, in_window
        return Inputs(*map(torch.from_numpy, parts))


class _Example(NamedTuple):
    inputs: Inputs
    steering: VectorSteering
    turns_deg: np.ndarray
    """Of each steered azimuth from the true one."""


class _Stage(NamedTuple):
    parts: int
    """Its length, against those of the others."""
    after: tuple[int, ...]
    """It starts from the mean of these stages' ends."""
    learning_rate: float
    shares: tuple[float, ...] = (1,)
    """Of the first tasks."""
    band_weight: float = 0


_STAGES = (
    _Stage(10, (), 5e-3),
    _Stage(5, (0,), 1.8e-3, (0.28, 0.25, 0.2, 0.05, 0.1, 0.12), 0.5),
    _Stage(5, (0,), 1.4e-3, (0.32, 0.23, 0.18, 0.05, 0.1, 0.12), 0.5),
    _Stage(1, (1, 2), 3e-4, (0.26, 0.14, 0.1, 0.04, 0.06, 0.1, 0.08, 0.06, 0.16), 1),
    _Stage(5, (3,), 1e-3, (0.28, 0.13, 0.07, 0.08, 0.03, 0.06, 0.03, 0.03, 0.06, 0.16, 0.07), 0.5),
)
"""The mean of two branches has fewer quirks than either, so one stage starts from theirs."""


class MaskTraining:
    """A round depends on the earlier ones through the `state` alone."""

    def __init__(self, voices: Sequence[np.ndarray], steps: int, seed: int, state: dict) -> None:
        self._voices, self._seed, self._state = voices, seed, state
        parts = sum(stage.parts for stage in _STAGES)
        later = [max(steps * stage.parts // parts, 1) for stage in _STAGES[1:]]
        self._lengths = [max(steps - sum(later), 1), *later]
        self._ends = state.setdefault("ends", [])

    def rounds(self) -> Iterator[dict[str, float]]:
        """Take those that are left. Each brings the state up to date, and gives its losses."""
        left, done = [], self._state.get("step", 0)
        for number, stage in enumerate(_STAGES):
            own = self._steps_of(number)
            firsts, done = own[done::STEPS_A_ROUND], max(done - len(own), 0)
            left += [(stage, range(n, min(n + STEPS_A_ROUND, own.stop))) for n in firsts]
        for (_, steps), batches in zip(
            left, prefetched(starmap(self._batches, left), 1), strict=True
        ):
            yield self._round(steps, batches)

    def weights(self) -> dict[str, Tensor]:
        """Once all steps are taken."""
        return self._ends[-1]["mask"]

    def _round(self, steps: range, batches: list[list[_Example]]) -> dict[str, float]:
        state, ends, history = self._state, self._ends, []
        stage, own = _STAGES[len(ends)], self._steps_of(len(ends))
        saved = [ends[n] for n in stage.after] if steps[0] == own[0] else [state["latest"]]
        network, optimiser = _restored(saved, self._seed)
        for step, examples in zip(steps, batches, strict=True):
            share = (own.index(step) + 1) / (len(own) + 1)
            rate = stage.learning_rate * min(share / 0.02, 1.2 * (1 - share), 1)
            optimiser.param_groups[0]["lr"] = rate
            optimiser.zero_grad()
            for example in examples:
                terms = _loss_terms(network, example, stage.band_weight)
                torch.stack(list(terms.values())).sum().backward()
                history.append([term.item() for term in terms.values()])
            torch.nn.utils.clip_grad_norm_(network.parameters(), 3, error_if_nonfinite=True)
            optimiser.step()
        state["step"] = state.get("step", 0) + len(steps)
        state["latest"] = {"mask": network.state_dict(), "optimiser": optimiser.state_dict()}
        ends += [state["latest"]] * (steps.stop == own.stop)
        means = np.mean(history, axis=0).tolist()
        return {f"loss/{name}": mean for name, mean in zip(terms, means, strict=True)}

    def _steps_of(self, number: int) -> range:
        """A stage counts on from where it starts."""
        first = max((self._steps_of(each).stop for each in _STAGES[number].after), default=0)
        return range(first, first + self._lengths[number])

    def _batches(self, stage: _Stage, steps: range) -> list[list[_Example]]:
        rng, examples = np.random.default_rng([self._seed, steps[0]]), []
        for _ in range(count := -(-len(steps) * _SCENES_A_STEP // _PASSES)):
            device_of, mix = _TASKS[rng.choice(len(stage.shares), p=stage.shares)]
            scene = random_scene(device_of(rng), mix, _SCENE_SAMPLES, self._voices, rng)
            examples.append(_example(scene, mix, rng))
        order = np.concatenate([rng.permutation(count) for _ in range(_PASSES)])
        return [[examples[n] for n in batch] for batch in order.reshape(-1, _SCENES_A_STEP)]


def _restored(saved: list[dict], seed: int) -> tuple[MaskNetwork, torch.optim.Optimizer]:
    network = MaskNetwork()
    initialise(network, seeded_generator(seed, 0))
    network.out.weight.data *= 0.2
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), fused=True)
    if saved:
        masks = [each["mask"] for each in saved]
        network.load_state_dict({k: torch.stack([m[k] for m in masks]).mean(0) for k in masks[0]})
        optimiser.load_state_dict(copy.deepcopy(saved[0]["optimiser"]))  # It would share tensors.
    return network, optimiser


def in_some_band(spectra: Spectra, rng: Generator) -> Spectra:
    """Now and then, as `--band` leaves them."""
    if rng.random() >= _SHARE_IN_A_BAND:
        return spectra
    low_hz = rng.choice([0, rng.uniform(200, 5000)])
    return in_band(spectra, low_hz, low_hz + rng.uniform(1000, 4000))


def _example(scene: Scene, mix: Mix, rng: Generator) -> _Example:
    device, source_m = scene.site.device, scene.paths_m[0, 0]
    array, turns, is_a_task = device.array, _TURNS_DEG, mix not in (_ANYWHERE, _CROWD, _BANGS)
    spectra = Spectra.of(stft(scene.audio))
    spectra = in_band(spectra, *scene.band_hz) if scene.band_hz else in_some_band(spectra, rng)
    # The paper scores each window of noise alone.
    share_in_context = 0.4 if mix is _NOISE else _SHARE_IN_CONTEXT
    inputs = Inputs.of(spectra, array, in_context=rng.random() < share_in_context)
    azimuth_deg, range_m = azimuth_heard(array, source_m), np.linalg.norm(source_m)
    if mix is _INDOORS and array.microphones == 2:
        # The way round a head widens the angle (Woodworth, 1938), which no mask can mend.
        sine = min((abs(radians := np.radians(azimuth_deg)) + abs(np.sin(radians))) / 2, 1)
        azimuth_deg = np.degrees(np.arcsin(sine)) * np.sign(radians)
    turns = turns[~array.is_behind(azimuth_deg + turns) | (turns == 0)]
    elevation_deg, elevations = 0.0, [(0.0, 1.0)]
    if array.front_deg is None:  # Three near the truth stand for the whole grid, to save time.
        elevation_deg = np.degrees(np.arcsin(source_m[2] / range_m))
        step_deg, shift = min(1.2 / array.aperture_m, 15), rng.uniform(-0.5, 0.5)
        elevations = [(elevation_deg + step_deg * (n + shift), 1 / 3) for n in (-1, 0, 1)]
        if is_a_task and device.is_housed:  # Its grating lobes may lie at any height.
            elevations = [(up_deg + 15 * shift, 1 / 9) for up_deg in range(-60, 61, 15)]
    # A task is steered as stated, and any other housing as it is once a model has learned it.
    ways = angles.direction(azimuth_deg + turns, elevation_deg)
    first, second = np.angle(device.housing(ways, FREQUENCIES_HZ))[np.transpose(array.pairs)]
    housing = (second - first).swapaxes(0, 1).astype(np.float32) * (not is_a_task)
    layers = [Layer(up_deg, prior, 1 / range_m) for up_deg, prior in elevations]
    steering = VectorSteering(array, azimuth_deg + turns, layers, lambda _: housing)
    return _Example(inputs, steering, turns)


def _loss_terms(network: MaskNetwork, example: _Example, band_weight: float) -> Terms:
    """Cross-entropy keeps each window and their sum calibrated; the error term sharpens the sum.

    If each band must also be right by itself, the low ones keep a say against grating lobes.
    """
    inputs, steering, turns = example
    truth, sums = int(np.argmax(turns == 0)), window_sums(network, inputs)
    tempering = network.get_parameter(LOG_TEMPERING).exp()
    widths = sums.new_tensor(np.log(_COARSE_STEP_DEG) * (np.abs(turns) > _FINE_DEG))

    def maps_of(rows: Tensor) -> Tensor:
        scores = (rows @ torch.from_numpy(steering.vectors).T).unflatten(1, (-1, len(turns)))
        return (scores + torch.from_numpy(steering.log_prior)).logsumexp(dim=1)

    def cross_entropy(maps: Tensor) -> Tensor:
        return _softened(-(maps + widths).log_softmax(dim=-1)[..., truth]).mean()

    maps = maps_of(sums)
    whole = tempering * maps.sum(dim=0)
    terms = {
        "windows": cross_entropy(maps) / 2,
        "scene": cross_entropy(whole) / 2,
        "error": (whole + widths).softmax(dim=0) @ whole.new_tensor(np.log1p(np.abs(turns))),
    }
    if band_weight:
        bands = tempering * sums.sum(dim=0) * _IN_BANDS.tile(len(inputs.cross))
        terms["bands"] = band_weight * cross_entropy(maps_of(bands))
    return terms


def window_sums(network: MaskNetwork, inputs: Inputs) -> Tensor:
    """What `masked_sums` gives for windows a stride apart or, out of context, `sums_alone`."""
    of_points, of_bins, cross, offsets, in_window = inputs
    twice = network(of_points, of_bins).repeat_interleave(2, dim=2)
    sums = (in_window @ (twice[0] * cross)).transpose(0, 1)
    return (sums - ((in_window @ twice[1:])[:, :, None] * offsets[:, None]).sum(dim=0)).flatten(1)


def _softened(nats: Tensor) -> Tensor:
    return _OUTLIER_NATS * torch.log1p(nats / _OUTLIER_NATS)
