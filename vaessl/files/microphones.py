"""Recordings that are one mono file a microphone: take_ch1.wav, take_ch2.wav and so on."""

import functools
import os
import re
from collections import defaultdict
from pathlib import Path

from vaessl.errors import InputError

_NUMBERED = re.compile(r"(?i)(?:(.*)[-_. ])?(?:ch|channel|mic|tr|track)[-_ ]?(\d{1,3})(\.\w+)")


def existing_recording(path: Path) -> Path | None:
    """The file itself or, for take.wav where there is none, the first of its numbered files."""
    if os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
        return path
    numbered = _sets(path.parent).get((path.stem, path.suffix.lower()))
    return min(numbered)[1] if numbered else None


def microphone_files(path: Path) -> list[Path]:
    """The files of the set to which a mono file belongs, in the order of their numbers."""
    if not (match := _NUMBERED.fullmatch(path.name)):
        return [path]
    numbered = sorted(_sets(path.parent).get((match[1] or "", match[3].lower()), []))
    numbers = [number for number, _ in numbered]
    if len(numbers) < 2:
        return [path]
    if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        raise InputError(
            f"{numbered[0][1]}: its set has the numbers {', '.join(map(str, numbers))}. "
            "Number the microphones' files from 1, once each and without a gap."
        )
    return [file for _, file in numbered]


def is_numbered(path: Path) -> bool:
    return bool(_NUMBERED.fullmatch(path.name))


def _sets(folder: Path) -> dict[tuple[str, str], list[tuple[int, Path]]]:
    try:
        return _sets_among(folder, tuple(os.listdir(folder)))  # noqa: PTH208 (names are enough)
    except (OSError, ValueError):
        return {}


@functools.lru_cache(maxsize=4)
def _sets_among(
    folder: Path, names: tuple[str, ...]
) -> dict[tuple[str, str], list[tuple[int, Path]]]:
    sets = defaultdict(list)
    for match in filter(None, map(_NUMBERED.fullmatch, names)):
        sets[match[1] or "", match[3].lower()].append((int(match[2]), folder / match[0]))
    return dict(sets)
