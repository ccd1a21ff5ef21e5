"""Long recordings to time things on."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import oaconvolve

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import simulated_responses
from vaessl.simulation.speech import SpeechCorpus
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


def write_meeting(hours: int, seats_deg: list[float], speech: str) -> float:
    """Turns of 3 to 10 s, in one file. The last seat speaks once, for 3 s."""
    array, rng = ARRAYS["respeaker-usb"], np.random.default_rng(0)
    corpus = SpeechCorpus(Path(speech))
    room = SimulatedCase(
        room_size_m=(6.5, 5, 2.8), rt60_s=0.5, azimuths_deg=tuple(seats_deg), seed=0
    )
    responses = [response.samples for response in simulated_responses(room, array)]
    gain, rate_hz = 0.03 / np.linalg.norm(responses[0][:, 0]), 16_000
    (folder := Path(str(hours))).mkdir()
    with soundfile.SoundFile(folder / "meeting.flac", "w", rate_hz, max(array.numbers)) as file:
        for turn in itertools.takewhile(
            lambda _: file.frames < hours * 3600 * rate_hz, itertools.count()
        ):
            seat, seconds = (3, 3) if turn == 200 else (rng.integers(3), rng.uniform(3, 10))
            voice = corpus.draw("train", 1, round(seconds * rate_hz), rng)[0]
            heard = oaconvolve(gain * voice[:, None] / voice.std(), responses[seat], axes=0)
            channels = rng.normal(0, 0.002, (len(heard), file.channels))
            channels[:, np.subtract(array.numbers, 1)] += heard
            file.write(channels)
    return 0
