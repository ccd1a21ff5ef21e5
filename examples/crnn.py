"""A convolutional recurrent network, of the kind that sound event localization commonly uses.

It hears a 512-point STFT, and gives one vector every 128 ms. The vector points at the talker, and
its length says whether there is one. That output is the ACCDOA of K. Shimada, Y. Koyama,
N. Takahashi, S. Takahashi and Y. Mitsufuji (ICASSP 2021).

    vaessl train --scenario examples/random_rooms.toml --method examples/crnn.py:Crnn
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.utils.data import DataLoader

import vaessl

FFT_SIZE, HOP, BINS = 512, 256, 256
FRAMES_A_STEP = 8
STEP_S = FRAMES_A_STEP * HOP / 16_000
CLIP_S = 16 * STEP_S
REPORTS = 20


class Network(nn.Module):
    def __init__(self, microphones: int, width: int) -> None:
        super().__init__()
        sizes = [2 * (microphones - 1) + 1, width, 2 * width, 2 * width]
        self.convolutions = nn.Sequential(
            *(
                nn.Sequential(
                    nn.Conv2d(inputs, outputs, 3, stride=2, padding=1, bias=False),
                    nn.BatchNorm2d(outputs),
                    nn.ReLU(),
                )
                for inputs, outputs in itertools.pairwise(sizes)
            )
        )
        self.narrow = nn.Sequential(nn.Linear(sizes[-1] * BINS // 8, 128), nn.ReLU())
        self.recurrence = nn.GRU(128, 64, batch_first=True, bidirectional=True)
        self.output = nn.Linear(128, 3)

    def forward(self, audio: torch.Tensor) -> torch.Tensor:
        """From (clips, samples, microphones) to (clips, steps, 3)."""
        maps = self.convolutions(features(audio).contiguous(memory_format=torch.channels_last))
        return self.output(self.recurrence(self.narrow(maps.transpose(1, 2).flatten(2)))[0])


def features(audio: torch.Tensor) -> torch.Tensor:
    """Each microphone's phase against the first, and the level: (clips, maps, frames, bins)."""
    padded = nn.functional.pad(audio.transpose(1, 2), (0, FFT_SIZE - HOP))
    taper = torch.hann_window(FFT_SIZE, device=audio.device)
    spectra = torch.fft.rfft(padded.unfold(2, FFT_SIZE, HOP) * taper)[..., 1:]
    cross = spectra[:, 1:] * spectra[:, :1].conj()
    size = (cross.real**2 + cross.imag**2).sqrt() + 1e-20
    power = size.mean(1, keepdim=True)
    level = torch.log10(power / power.mean((2, 3), keepdim=True) + 1e-5) / 2
    return torch.cat([cross.real / size, cross.imag / size, level], 1)


def vectors_of(batch: dict[str, Any]) -> torch.Tensor:
    """Towards the first source, and zero in silence."""
    azimuth = batch["azimuth_deg"][..., 0].deg2rad()
    elevation = batch["elevation_deg"][..., 0].nan_to_num().deg2rad()
    flat = elevation.cos()
    return torch.stack(
        [flat * azimuth.cos(), flat * azimuth.sin(), elevation.sin()], -1
    ).nan_to_num()


class Crnn(vaessl.AudioMethod):
    sample_rate_hz = 16_000
    steps: int = 1500
    learning_rate: float = 3e-3
    batch_size: int = 16
    width: int = 16

    def fit(
        self, labelled: vaessl.Clips, unlabelled: vaessl.Clips, validation: vaessl.Clips, seed: int
    ) -> dict[str, torch.Tensor]:
        torch.manual_seed(seed)
        network = Network(len(self.positions_m), self.width).to(self.device)
        optimiser = torch.optim.AdamW(network.parameters(), fused=True)
        done, losses = 0, []
        if self.resumed:
            done = self.resumed["step"]
            network.load_state_dict(self.resumed["network"])
            optimiser.load_state_dict(self.resumed["optimiser"])
        clips: Any = labelled.cut(CLIP_S, STEP_S)
        batches = DataLoader(clips, batch_sampler=self.draws(len(clips), done, seed))
        for step, batch in enumerate(batches, done + 1):
            share = step / (self.steps + 1)
            rate = self.learning_rate * min(20 * share, (1 + math.cos(math.pi * share)) / 2)
            optimiser.param_groups[0]["lr"] = rate
            found = network.train()(batch["audio"].to(self.device))
            loss = (found - vectors_of(batch).to(self.device)).norm(dim=-1).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            losses.append(loss.item())
            if step * REPORTS // self.steps > (step - 1) * REPORTS // self.steps:
                state = {"network": network.state_dict(), "optimiser": optimiser.state_dict()}
                scores = {
                    "loss": np.mean(losses),
                    "validation_accuracy": self.share(network, validation),
                }
                self.report(step, self.steps, state | {"step": step}, **scores)
                losses.clear()
        return network.state_dict()

    def draws(self, count: int, done: int, seed: int) -> Iterator[list[int]]:
        """Each step has its own generator, so a resumed training repeats an unbroken one."""
        for step in range(done, self.steps):
            yield np.random.default_rng([seed, step]).integers(count, size=self.batch_size).tolist()

    @torch.no_grad()
    def share(self, network: Network, validation: vaessl.Clips) -> float:
        """Of the steps with a source, the per cent whose azimuth is within 5°."""
        clips: Any = validation.cut(CLIP_S, STEP_S)
        errors = []
        for batch in DataLoader(clips, self.batch_size):
            x, y, _ = network.eval()(batch["audio"].to(self.device)).cpu().unbind(-1)
            turn = torch.atan2(y, x).rad2deg() - batch["azimuth_deg"][..., 0]
            errors.append(((turn[turn.isfinite()] + 180) % 360 - 180).abs())
        return 100 * (torch.cat(errors) <= 5).float().mean().item()

    @functools.cached_property
    def network(self) -> Network:
        network = Network(len(self.positions_m), self.width)
        network.load_state_dict({name: torch.tensor(w) for name, w in self.learned.items()})
        return network.to(self.device).eval()

    @torch.no_grad()
    def locate(self, audio: np.ndarray) -> dict[str, np.ndarray]:
        x, y, z = self.network(torch.tensor(audio, device=self.device)[None])[0].cpu().numpy().T
        length = np.sqrt(x**2 + y**2 + z**2)
        return {
            "time_s": (np.arange(len(x)) + 0.5) * STEP_S,
            "azimuth_deg": np.where(length > 0.5, np.degrees(np.arctan2(y, x)), np.nan),
            "elevation_deg": np.degrees(np.arctan2(z, np.hypot(x, y))),
            "confidence": length.clip(0, 1),
        }
