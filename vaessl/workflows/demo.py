"""Simulated recordings, laid out as a user's own would be."""

import io
from pathlib import Path

import numpy as np
import soundfile

from vaessl.acoustics.clips import render_clips
from vaessl.acoustics.simulation import check_room, simulated_responses
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError
from vaessl.files.arrays import array_file
from vaessl.geometry.array import Array
from vaessl.scenarios.schema import SimulatedCase

DEMO_PAIR = Array.pair(0.08)


def write_demo(folder: Path, array: Array = DEMO_PAIR) -> None:
    """Each microphone is on its own channel, and channels that are none hold zeros."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists. Name a new or empty folder.")
    parts = [("labelled", 2, "labels.csv"), ("unlabelled", 3, None), ("test", 1, "held_out.csv")]
    for seed, (part, clips, label_file) in enumerate(parts):
        case = SimulatedCase(
            room_size_m=(5, 4.3, 2.6),
            rt60_s=0.3,
            azimuths_deg=tuple(array.azimuths_deg(30)),
            clips=clips,
            clip_s=2,
            seed=seed,
        )
        check_room(case, array)
        (folder / part).mkdir(parents=True)
        rows = ["file,azimuth_deg"]
        rendered = render_clips(case, simulated_responses(case, array), None)
        for number, (azimuth_deg, audio) in enumerate(rendered, start=1):
            name = f"{part}/take{number:02}.wav"
            channels = np.zeros((len(audio), max(array.numbers)), np.float32)
            channels[:, np.subtract(array.numbers, 1)] = 0.5 * audio / np.abs(audio).max()
            content = io.BytesIO()  # libsndfile would not say why a write fails.
            soundfile.write(content, channels, SAMPLE_RATE_HZ, format="WAV")
            (folder / name).write_bytes(content.getvalue())
            rows.append(f"{name},{azimuth_deg:.10g}")
        if label_file:
            (folder / label_file).write_text("\n".join(rows) + "\n")
    (folder / "array.csv").write_bytes(array_file(array))
