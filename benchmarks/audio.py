"""Long recordings to time things on."""

from pathlib import Path

import numpy as np
import soundfile

from vaessl.workflows.demo import write_demo


def write_long_recordings() -> float:
    """The demo, 6 minutes of its takes in random order, and three such files of an hour."""
    write_demo(Path("demo"))
    takes = [soundfile.read(path)[0] for path in sorted(Path("demo/unlabelled").iterdir())]
    rng = np.random.default_rng(0)
    Path("hours").mkdir()
    for name, minutes in {"minutes": 6, "hours/0": 60, "hours/1": 60, "hours/2": 60}.items():
        with soundfile.SoundFile(f"{name}.wav", "w", 16_000, 2) as file:
            while (missing := minutes * 60 * 16_000 - file.frames) > 0:
                file.write(takes[rng.integers(len(takes))][:missing])
    return 0
