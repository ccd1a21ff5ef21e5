"""What the heads learn from: the engine hears random recordings, and is told the truth.

A row holds the cues of a window or of a report, and then the answers. NaN stands for either answer.
"""

import gc
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from vaessl.core import angles
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.engine.activity.cues import ActivityCues
from vaessl.engine.activity.gate import measured
from vaessl.engine.confidence.cues import CUES
from vaessl.engine.confidence.heads import to_broadside_deg
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.record import BANDS, Described, joined, without_maps
from vaessl.engine.spectra.frames import FLOOR
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import FREQUENCIES_HZ, STRIDE, WINDOW_FRAMES, centre_s, stft
from vaessl.engine.spectra.windows import step_sums, window_sums
from vaessl.engine.steering.steering import steering_of
from vaessl.engine.tuning import Files
from vaessl.engine.weights import ACTIVITY, MASK, Head
from vaessl.methods.base import Localizer, Settings
from vaessl.methods.classical.srp_onset import SrpOnset
from vaessl.methods.pretrained.localizer import Pretrained
from vaessl.methods.pretrained.recipe.mask import in_some_band
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice
from vaessl.methods.pretrained.recipe.scenes.scenes import Mix, Scene, azimuth_heard, random_scene

Networks = dict[str, dict[str, Tensor]]
_DEVICES = {RandomDevice.drawn: 0.58, RandomDevice.regular: 0.32, RandomDevice.worn: 0.1}
_RECORDINGS_A_DEVICE = 2
_PEAK_WITHIN_DEG = 15
_GAP_FRAMES = 4
_WITH_TURNS = Mix(
    {"none": 0.38, "fan": 0.27, "babble": 0.26, "distant talk": 0.05, "slam": 0.04},
    {"fan": (-1, 20), "babble": (-1, 15), "distant talk": (15, 30), "slam": (-30, 0)}
    | {"from all round": (-2, 30), "microphones": (0, 10)},
    sources=(0.1, 0.738, 0.117, 0.045),
    pauses=0.35,
    walks=0.07,
    free_field=0.18,
    from_all_round=0.5,
)


def activity_examples(
    made: Networks, voices: Sequence[np.ndarray], seed: int, first: int, count: int
) -> Tensor:
    """The answers: a transient source sounds; a steady one does; the map's peak is a source's."""
    rng, rows = np.random.default_rng([seed, first, 2]), []
    for network, scene, spectra in _recordings(made, voices, count, rng):
        array, lookahead = network.array, Files.LOOKAHEAD_WINDOWS * (rng.random() < 0.6)
        (alone,) = (without_maps(each) for _, each in measured([spectra], array.pairs))
        alone.maps = np.concatenate([m.maps for m in network.window_maps([spectra], lookahead)])
        peaks_deg = array.arc_deg[alone.maps.argmax(axis=1), None]
        errors_deg = angles.distance(peaks_deg, _true_deg(scene, np.arange(len(alone))))
        answers = [*_what_sounds(scene, spectra), (errors_deg < _PEAK_WITHIN_DEG).any(axis=1)]
        for has_peaks in (True, False):
            cues = ActivityCues(array, lookahead, has_peaks).added_to([alone])
            heard = joined(list(cues))
            rows.append(np.column_stack([heard.activity_cues, *answers])[heard.coherence > 0])
    return torch.from_numpy(np.concatenate(rows, dtype=np.float32))


def report_examples(
    made: Networks, voices: Sequence[np.ndarray], seed: int, first: int, count: int
) -> Tensor:
    """After the cues: the turns to the broadside and the truth; is it as stated; is it worn?"""
    rng, rows = np.random.default_rng([seed, first, 1]), [np.empty((0, CUES + 4))]
    activity = as_head(made[ACTIVITY])
    for network, scene, spectra in _recordings(made, voices, count, rng):
        spectra = _of_unlike_microphones(spectra, rng)
        has_several = rng.random() < (0.7 if len(scene.paths_m) > 1 else 0.07)
        most = int(rng.integers(2, 5)) if has_several else 1
        runs: list[tuple[Localizer, int, int]] = [(network, most, Files.LOOKAHEAD_WINDOWS)]
        runs += [(network, most, 0)] * (rng.random() < 0.4)
        if rng.random() < 0.3:
            onsets = SrpOnset(np.empty(0), network.array, Settings())
            onsets.steering = network.steering
            runs.append((onsets, 1, Files.LOOKAHEAD_WINDOWS * (rng.random() < 0.67)))
        for run in runs:
            heard = joined(list(Pipeline(*run, activity=activity).up_to_the_head([spectra])))
            assert isinstance(heard, Described)
            rows.append(_report_rows(heard, scene))
    return torch.from_numpy(np.concatenate(rows, dtype=np.float32))


def as_head(network: dict[str, Tensor]) -> Head:
    return {name: each.numpy() for name, each in network.items()}


def _recordings(
    made: Networks, voices: Sequence[np.ndarray], count: int, rng: Generator
) -> Iterator[tuple[Pretrained, Scene, Spectra]]:
    gc.collect()  # Earlier devices' steering vectors lie in cycles, and would fill the memory.
    for _ in range(-(-count // _RECORDINGS_A_DEVICE)):
        device_of = list(_DEVICES)[rng.choice(len(_DEVICES), p=list(_DEVICES.values()))]
        device = device_of(rng).as_built(rng)
        network = Pretrained(np.empty(0), device.array, Settings())
        network.load_weights({network.mask_prefix + k: w.numpy() for k, w in made[MASK].items()})
        network.steering = steering_of(device.array)  # So little audio does not pay for compacting.
        for _ in range(_RECORDINGS_A_DEVICE):
            length_s = rng.triangular(1, 3, 6) if rng.random() < 0.93 else 10
            scene = random_scene(device, _WITH_TURNS, round(length_s * SAMPLE_RATE_HZ), voices, rng)
            spectra = in_some_band(Spectra.of(_strides(scene.audio)), rng)
            yield network, scene, spectra


def _of_unlike_microphones(spectra: Spectra, rng: Generator) -> Spectra:
    """Their treble differs a little, which must not pass for the shadow of a housing."""
    treble_db = rng.normal(0, rng.choice([0, 0.5, 2]), (len(spectra.magnitude), 1, 1))
    gains = 10 ** (treble_db / 20 * FREQUENCIES_HZ / FREQUENCIES_HZ[-1])
    return Spectra(spectra.magnitude * gains.astype(np.float32), spectra.phasors)


def _strides(audio: np.ndarray) -> np.ndarray:
    whole = stft(audio)
    return whole[:, : whole.shape[1] // STRIDE * STRIDE]


def _what_sounds(scene: Scene, spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """A source counts if, in some band, it is about as loud as the rest, and not if far softer.

    It is transient where it emits and far exceeds its own gaps. Its echoes are no source.
    """
    signals = np.column_stack([scene.site.samples_of(scene.parts), scene.emitted.T]).astype(
        np.float32
    )
    power = np.abs(_strides(signals)) ** 2 * (spectra.magnitude.max(axis=(0, 1)) > FLOOR)
    power = power.reshape(*power.shape[:2], BANDS, -1).sum(axis=3)
    least = (
        np.quantile(step_sums(power[0], _GAP_FRAMES), 0.05, axis=0) * WINDOW_FRAMES / _GAP_FRAMES
    )
    power = window_sums(power, np.arange(len(spectra) // STRIDE - 1) * STRIDE)
    (sources, fan, noise), emitted = power[:3], power[3:].sum(axis=2)
    emitted /= emitted.max(axis=1, keepdims=True) + 1e-30
    is_lasting, emitted = (emitted.min(axis=1) > 0.05).any(), emitted.max(axis=0, initial=0)
    rest = fan + noise + 2 * least + 1e-6 * sources.max() + 1e-30
    rise = ((sources - 4 * least) / rest).max(axis=1)
    steady = np.sort((fan + is_lasting * sources) / (noise + 1e-30))[:, -2]
    sounds = (emitted > 3e-3) & (rise > 0.8) | (emitted > 0.03) & (rise > 0.1)
    transient = np.select([sounds, (rise < 0.1) | (emitted < 3e-3)], [1, 0], np.nan)
    return transient, np.select([steady > 0.7, steady < 0.1], [1, 0], np.nan)


def _report_rows(heard: Described, scene: Scene) -> np.ndarray:
    """A fan is a right answer only as a steady source."""
    windows, _ = there = np.nonzero(~np.isnan(heard.found.azimuth_deg))
    device, fan_m = scene.site.device, scene.fan_m
    fan_deg = np.nan if fan_m is None else azimuth_heard(device.array, fan_m)
    fan_deg = np.where(heard.found.steady[there], fan_deg, np.nan)
    true_deg = np.column_stack([_true_deg(scene, windows), fan_deg])
    turns_deg = angles.turn(heard.found.azimuth_deg[there][:, None], true_deg)
    turns_deg = np.nan_to_num(turns_deg, nan=180)
    turn_deg = turns_deg[np.arange(len(windows)), np.abs(turns_deg).argmin(axis=1)]
    known = to_broadside_deg(heard.found, device.array)[there], turn_deg
    kinds = np.tile([device.is_as_stated, device.is_worn], (len(windows), 1))
    return np.column_stack([heard.cues[there], *known, kinds])


def _true_deg(scene: Scene, windows: np.ndarray) -> np.ndarray:
    """Shape (windows, sources)."""
    share = centre_s(windows * STRIDE)[:, None] * SAMPLE_RATE_HZ / len(scene.audio)
    first_deg, last_deg = azimuth_heard(scene.site.device.array, scene.paths_m).T
    return first_deg + share * angles.turn(first_deg, last_deg)
