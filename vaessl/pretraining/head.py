"""How the head is trained: the engine hears random recordings, and is told where it was right."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from vaessl.acoustics.random_devices import RandomDevice
from vaessl.acoustics.random_recordings import RandomRecording, random_recording
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.detection.record import Heard
from vaessl.engine.cues import CUES
from vaessl.engine.pipeline import Pipeline
from vaessl.features.spectra import Spectra
from vaessl.features.stft import STRIDE, centre_s, stft
from vaessl.geometry import angles
from vaessl.methods.base import Localizer, Settings
from vaessl.methods.classical.srp_onset import SrpOnset
from vaessl.methods.optimisation import seeded_generator
from vaessl.methods.pretrained.localizer import Pretrained
from vaessl.pretraining.mask import in_some_band
from vaessl.tuning import Files, Tracking

RECORDINGS_A_ROUND = 60
_RECORDINGS_A_DEVICE = 2
_NETWORKS, _HIDDEN = 6, 24
_STEPS_A_ROUND, _BATCH, _LEARNING_RATE, _DECAY, _CUE_NOISE = 30, 512, 0.01, 0.7, 0.3


def examples_of(
    mask: dict[str, Tensor], voices: Sequence[np.ndarray], seed: int, number: int, count: int
) -> Tensor:
    """One round of `count` recordings. A row holds a report's cues, and whether it was right."""
    rng, rows = np.random.default_rng([seed, number, 1]), [np.empty((0, CUES + 1))]
    for _ in range(-(-count // _RECORDINGS_A_DEVICE)):
        stated = RandomDevice.regular(rng) if rng.random() < 0.4 else RandomDevice.drawn(rng)
        device = stated.as_built(rng)
        given = np.empty(0), device.array, Settings()
        network, onsets = Pretrained(*given), SrpOnset(*given)
        network.load_weights({network.mask_prefix + k: each.numpy() for k, each in mask.items()})
        onsets.steering = network.steering
        for _ in range(_RECORDINGS_A_DEVICE):
            recording = random_recording(device, voices, rng)
            whole = stft(recording.audio)
            spectra = in_some_band(Spectra.of(whole[:, : whole.shape[1] // STRIDE * STRIDE]), rng)
            has_several = rng.random() < (0.7 if len(recording.azimuths_deg) > 1 else 0.07)
            most = int(rng.integers(2, 5)) if has_several else 1
            runs: list[tuple[Localizer, int, int]] = [(network, most, Files.LOOKAHEAD_WINDOWS)]
            runs += [(network, most, 0)] * (rng.random() < 0.4)
            lookahead = int(rng.choice([0, 1, 1])) * Files.LOOKAHEAD_WINDOWS
            runs += [(onsets, 1, lookahead)] * (rng.random() < 0.3)
            rows += [
                _judged(Heard.join(list(Pipeline(*run).up_to_the_head([spectra]))), recording)
                for run in runs
            ]
    return torch.from_numpy(np.concatenate(rows, dtype=np.float32))


def _judged(heard: Heard, recording: RandomRecording) -> np.ndarray:
    """A fan is a right answer only as a steady source."""
    windows, _ = there = np.nonzero(~np.isnan(heard.found.azimuth_deg))
    share = centre_s(windows * STRIDE)[:, None] * SAMPLE_RATE_HZ / len(recording.audio)
    first_deg, last_deg = recording.azimuths_deg.T
    fan_deg = np.where(heard.found.steady[there], recording.fan_deg, np.nan)
    true_deg = np.column_stack([first_deg + share * angles.turn(first_deg, last_deg), fan_deg])
    errors_deg = angles.distance(heard.found.azimuth_deg[there][:, None], true_deg)
    return np.column_stack([heard.cues[there], (errors_deg <= Tracking.TOLERANCE_DEG).any(axis=1)])


def fitted_head(rounds: Sequence[Tensor], seed: int) -> tuple[dict[str, Tensor], float]:
    """Its weights, and its cross-entropy on the examples.

    A recording's windows are nearly one example, so a single network would learn them by heart.
    Several are trained side by side, and their mean is again a network of one hidden layer.
    """
    examples, generator = torch.cat(list(rounds)), seeded_generator(seed, 1)
    low, high = np.quantile(examples[:, :-1].numpy(), [0.001, 0.999], axis=0).astype(np.float32)
    cues = examples[:, :-1].clamp(low := torch.from_numpy(low), high := torch.from_numpy(high))
    mean, spread, is_right = cues.mean(dim=0), cues.std(dim=0) + 1e-3, examples[:, -1:]
    cues = (cues - mean) / spread
    into, out = (
        torch.randn(_NETWORKS, *shape, generator=generator) / shape[0] ** 0.5
        for shape in ((CUES, _HIDDEN), (_HIDDEN, 1))
    )
    into_bias, out_bias = torch.zeros(_NETWORKS, 1, _HIDDEN), torch.zeros(_NETWORKS, 1, 1)
    groups = {"params": [into, out]}, {"params": [into_bias, out_bias], "weight_decay": 0}
    optimiser = torch.optim.AdamW(groups, weight_decay=_DECAY)
    for each in (into, out, into_bias, out_bias):
        each.requires_grad_()

    def loss_of(given: Tensor, truth: Tensor, of_the_mean: bool) -> Tensor:
        logits = (given @ into + into_bias).relu() @ out + out_bias
        return binary_cross_entropy_with_logits(
            logits.mean(dim=0) if of_the_mean else logits, truth
        )

    for step in range(steps := _STEPS_A_ROUND * len(rounds)):
        for group in optimiser.param_groups:
            group["lr"] = _LEARNING_RATE * (1 - step / steps)
        rows = torch.randint(len(cues), (_NETWORKS, _BATCH), generator=generator)
        noise = _CUE_NOISE * torch.randn(_BATCH, CUES, generator=generator)
        optimiser.zero_grad()
        loss_of(cues[rows] + noise, is_right[rows], of_the_mean=False).backward()
        optimiser.step()
    with torch.no_grad():
        weight = into.transpose(0, 1).flatten(1) / spread[:, None]
        head = {"low": low, "high": high, "hidden.weight": weight.contiguous()}
        head["hidden.bias"] = into_bias.flatten() - mean @ weight
        head |= {"out.weight": out.flatten() / _NETWORKS, "out.bias": out_bias.mean()[None]}
        return head, loss_of(cues, is_right, of_the_mean=True).item()
