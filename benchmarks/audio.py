"""Long recordings to time things on."""

import shutil
from pathlib import Path

import numpy as np
import soundfile

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.workflows.demo import DEMO_PAIR, write_demo


def write_long_recordings(microphones: int = 2, hours: int = 3) -> float:
    """The demo, 6 minutes of its recordings in random order, and such files of an hour."""
    ring = Array.of(0.04 * angles.direction(np.arange(microphones) * 360 / microphones))
    write_demo(Path("demo"), ring if microphones > 2 else DEMO_PAIR)
    recordings = [soundfile.read(path)[0] for path in sorted(Path("demo/labelled").iterdir())]
    rng = np.random.default_rng(0)
    Path("hours").mkdir()
    for name, minutes in ({"minutes": 6} | {f"hours/{n}": 60 for n in range(hours)}).items():
        with soundfile.SoundFile(f"{name}.wav", "w", 16_000, microphones) as file:
            while (missing := minutes * 60 * 16_000 - file.frames) > 0:
                file.write(recordings[rng.integers(len(recordings))][:missing])
    return 0


def write_conversations() -> float:
    """The demo's, cut to 3 s, and repeated for 10 minutes."""
    audio, rate_hz = soundfile.read("demo/conversation.wav")
    for name, seconds in (("short.wav", 3), ("talk.wav", 600)):
        soundfile.write(name, np.resize(audio, (seconds * rate_hz, audio.shape[1])), rate_hz)
    return 0


def write_test_set(files: int, seconds: int = 10) -> float:
    """Different pieces of the demo's conversation, with a table of tracks."""
    audio, rate_hz = soundfile.read("demo/conversation.wav")
    (folder := Path(f"set{files}")).mkdir()
    rows = ["file,time_s,azimuth_deg"]
    for number in range(files):
        piece = np.resize(np.roll(audio, 101 * number, axis=0), (seconds * rate_hz, audio.shape[1]))
        soundfile.write(folder / f"take{number}.flac", piece, rate_hz)
        rows += [f"take{number}.flac,{n / 10 + 0.05:.2f},{n % 180}" for n in range(10 * seconds)]
    (folder / "labels.csv").write_text("\n".join(rows))
    return 0


def write_suite(sets: int) -> float:
    """Each set has the demo's labelled and held-out recordings, with a hiss of its own."""
    rng = np.random.default_rng(0)
    for number in range(sets):
        folder = Path(shutil.copytree("demo", f"{sets}/set{number}"))
        for file in [*folder.glob("labelled/*"), *folder.glob("test/*")]:
            audio, rate_hz = soundfile.read(file)
            soundfile.write(file, audio + rng.normal(0, 1e-4, audio.shape), rate_hz)
        (folder / f"set{number}.toml").write_text(
            'array = "respeaker-usb"\n'
            'cases.train = { role = "train", recordings = "labels.csv" }\n'
            'cases.test = { recordings = "held_out.csv" }'
        )
    scenarios = [f"set{number}/set{number}.toml" for number in range(sets)]
    Path(f"{sets}/suite.toml").write_text(
        f"scenario = {scenarios}\nmethods = ['fingerprint', 'pretrained']"
    )
    return 0
