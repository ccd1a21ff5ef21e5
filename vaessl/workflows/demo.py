"""Simulated recordings, laid out as a user's own would be."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError, listed
from vaessl.io.arrays import array_file
from vaessl.io.outputs import new_folder
from vaessl.simulation.clips import NOTHING_ELSE, render_clips, spoiled
from vaessl.simulation.mixtures import heard_along
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import check_room, response_at, simulated_responses
from vaessl.simulation.speech import SpeechCorpus

DEMO_PAIR = Array.pair(0.08)
# Three talkers, of whom one walks: when each turn starts, and its first and last azimuth.
_TURNS = ((0.3, -60, -60), (3, 60, 60), (5.5, -60, -60), (8, -15, 20), (10.5, 60, 60))
_TURN_S, _CONVERSATION_S = 3, 14


def write_demo(
    folder: Path, array: Array = DEMO_PAIR, speech: Path | None = None, late: int | None = None
) -> None:
    """Each microphone is on its own channel, and channels that are none hold zeros.

    `late` is a channel that lags by one sample.
    """
    if late not in (None, *array.numbers):
        raise InputError(
            f"--late-channel {late}: the array's channels are {listed(array.numbers)}."
        )
    with new_folder(folder) as partial:
        _write_parts(partial, array, SpeechCorpus(speech) if speech else None, late)


def _write_parts(folder: Path, array: Array, corpus: SpeechCorpus | None, late: int | None) -> None:
    room = SimulatedCase(
        room_size_m=(5, 4.3, 2.6),
        rt60_s=0.3,
        azimuths_deg=tuple(array.azimuths_deg(30)),
        clip_s=2,
        seed=0,
        channel_delays_s=tuple((n == late) / SAMPLE_RATE_HZ for n in array.numbers if late),
    )
    # Only sounds with onsets teach a device without labels.
    claps = {"source": "claps", "random_positions": 36, "clips": 1}
    parts: list[tuple[str, dict[str, Any], str | None]] = [
        ("labelled", {"clips": 2}, "labels.csv"),
        ("unlabelled", claps, None),
        ("test", {"clips": 1}, "held_out.csv"),
    ]
    for seed, (part, keys, label_file) in enumerate(parts):
        check_room(case := room.model_copy(update=keys | {"seed": seed}), array)
        (folder / part).mkdir(parents=True)
        rows = ["file,azimuth_deg"]
        rendered = render_clips(case, simulated_responses(case, array), None)
        for number, (azimuth_deg, audio) in enumerate(rendered, start=1):
            name = f"{part}/take{number:02}.wav"
            _write(folder / name, audio, array)
            rows.append(f"{name},{azimuth_deg:.10g}")
        if label_file:
            (folder / label_file).write_text("\n".join(rows) + "\n")
    (folder / "array.csv").write_bytes(array_file(array))
    _write(folder / "conversation.wav", _conversation(case, array, corpus), array)


def _conversation(case: SimulatedCase, array: Array, corpus: SpeechCorpus | None) -> np.ndarray:
    """Without speech, bursts of noise stand for syllables."""
    rng, front_deg = np.random.default_rng(0), array.front_deg or 0
    ahead = case.model_copy(update={"azimuths_deg": (front_deg,)}).sources(array)[0][1]
    samples, turns = _TURN_S * SAMPLE_RATE_HZ, []
    for start_s, first_deg, last_deg in _TURNS:
        syllables = np.repeat(rng.random(samples // 800) < 0.4, 800) * rng.standard_normal(samples)
        voice = corpus.draw("train", 1, samples, rng)[0] if corpus else syllables
        before = round(start_s * SAMPLE_RATE_HZ)
        margins = before, _CONVERSATION_S * SAMPLE_RATE_HZ - samples - before
        path_deg = np.pad(np.linspace(first_deg, last_deg, samples), margins, "edge")
        source = np.pad(voice / voice.std(), margins)
        turns.append(
            heard_along(
                path_deg, source, lambda deg: response_at(case, array, case.turned(ahead, deg))
            )
        )
    return spoiled(np.sum(turns, axis=0), case, rng, NOTHING_ELSE, rng)


def _write(path: Path, audio: np.ndarray, array: Array) -> None:
    channels = np.zeros((len(audio), max(array.numbers)), np.float32)
    channels[:, np.subtract(array.numbers, 1)] = 0.5 * audio / np.abs(audio).max()
    content = io.BytesIO()  # libsndfile would not say why a write fails.
    soundfile.write(content, channels, SAMPLE_RATE_HZ, format="WAV")
    path.write_bytes(content.getvalue())
