"""Simulated clips that the engine hears, kept as WAV files beside the features."""

import io
import json
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.digests import digest
from vaessl.engine.spectra.stft import frame_count
from vaessl.experiments.store.cache import cache_folder, cached, checked_facts

AUDIO_FORMAT, SUFFIX, _FACTS = 2, ".audio", "facts.json"
_OWN_FACTS = ("format", "frames", "checksums", "exponents")
Renderer = Callable[[dict[str, Any]], Iterable[np.ndarray]]
"""Yields each clip, and fills the given dictionary with facts to keep beside them."""


def within_full_scale(audio: np.ndarray) -> np.ndarray:
    """Scaled by a power of two, which rounds no sample."""
    return np.ldexp(audio, -_exponent(audio))


def _exponent(audio: np.ndarray) -> int:
    return int(np.frexp(np.abs(audio).max())[1])


def rendered_again(files: list[Path], stored: dict[str, Any]) -> Renderer:
    """The very samples and facts that were stored, without the simulation."""

    def render(facts: dict[str, Any]) -> Iterable[np.ndarray]:
        facts |= {name: value for name, value in stored.items() if name not in _OWN_FACTS}
        for file, exponent in zip(files, stored["exponents"], strict=True):
            yield np.ldexp(
                soundfile.read(io.BytesIO(file.read_bytes()), dtype="float32")[0], exponent
            )

    return render


def stored_audio(key: str, render: Renderer) -> tuple[list[Path], dict[str, Any]]:
    """The files and their facts. They are made when first needed, and again if they are damaged."""
    folder = cache_folder().absolute() / f"{digest([key, AUDIO_FORMAT])}{SUFFIX}"
    return cached(folder, _read, lambda partial: _write(partial, render))


def facts_in(folder: Path) -> dict[str, Any]:
    facts = json.loads((folder / _FACTS).read_bytes())
    return checked_facts(facts, facts.pop("digest"))


def _read(folder: Path) -> tuple[list[Path], dict[str, Any]]:
    facts = facts_in(folder)
    files = [folder / f"{number}.wav" for number in range(len(facts["checksums"]))]
    if [zlib.crc32(file.read_bytes()) for file in files] != facts["checksums"]:
        raise ValueError("a clip has changed")
    return files, facts


def _write(folder: Path, render: Renderer) -> None:
    facts: dict[str, Any] = {"format": AUDIO_FORMAT, "frames": 0, "checksums": [], "exponents": []}
    for number, audio in enumerate(render(facts)):
        wav = io.BytesIO()
        soundfile.write(wav, within_full_scale(audio), SAMPLE_RATE_HZ, "FLOAT", format="WAV")
        (folder / f"{number}.wav").write_bytes(wav.getbuffer())
        facts["checksums"].append(zlib.crc32(wav.getbuffer()))
        facts["exponents"].append(_exponent(audio))
        facts["frames"] += frame_count(len(audio))
    (folder / _FACTS).write_text(json.dumps(facts | {"digest": digest(facts)}))
