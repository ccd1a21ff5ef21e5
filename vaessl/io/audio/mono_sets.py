"""Recordings that are one mono file a microphone: take_ch1.wav, take_ch2.wav and so on.

A bare number, as in take-01.wav, may count recordings. So it counts microphones only where
there are just as many files as the array has channels.
"""

import functools
import os
import re
import time
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from vaessl.core.errors import InputError
from vaessl.io.audio.reading import open_audio

_NUMBERED = re.compile(
    r"(?i)(?:(?P<stem>.*?)[-_. ])??(?P<word>(?:ch|channel|mic|tr|track)[-_ ]?)?"
    r"(?P<number>\d{1,3})(?P<suffix>\.\w+)"
)
# A folder's time moves in steps, so a second change may leave it as it is for this long.
_SETTLED_NS = 2e9
_Sets = dict[tuple[str, bool, str], list[tuple[int, Path]]]


def existing_recording(path: Path) -> Path | None:
    """The file itself or, for take.wav where there is none, the first of its numbered files."""
    if os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
        return path
    sets = _sets(path.parent)
    named, bare = (sets.get((path.stem, word, path.suffix.lower())) for word in (True, False))
    if named:
        return named[0][1]
    return bare[0][1] if bare and len(bare) > 1 and _is_mono(bare[0][1]) else None


def microphone_files(path: Path, sizes: Collection[int], chosen: Collection[int]) -> list[Path]:
    """The file or, if it is one of a set, one for each channel. The array may have `sizes` of them.

    Only the `chosen` channels need a file. The first stands in for the others, and is not decoded.
    """
    if not (match := _NUMBERED.fullmatch(path.name)):
        return [path]
    # Most numbered files are whole recordings, and need no search of their folder.
    numbered = _sets(path.parent).get(_key(match), []) if _is_mono(path) else []
    numbers = [number for number, _ in numbered]
    is_whole = numbers in (list(range(first, first + len(numbers))) for first in (0, 1))
    if len(numbers) < 2 or not (match["word"] or (is_whole and len(numbers) in sizes)):
        return [path]
    files = {number - numbers[0] + 1: file for number, file in numbered}
    has_the_chosen = numbers[0] < 2 and len(files) == len(numbers) and set(chosen) <= files.keys()
    if not (is_whole or (chosen and has_the_chosen)):
        raise InputError(
            f"{numbered[0][1]}: its set has the numbers {', '.join(map(str, numbers))}. "
            "Number the microphones' files from 1, once each and without a gap."
        )
    return [files.get(channel, files[1]) for channel in range(1, max(files) + 1)]


def stem_of_recording(name: str) -> str:
    """Without its suffix, and without the number by which a microphone's file is known."""
    match = _NUMBERED.fullmatch(name)
    return match["stem"] if match and match["word"] and match["stem"] else Path(name).stem


def _is_mono(path: Path) -> bool:
    try:
        with open_audio(path) as file:
            return file.channels == 1
    except InputError:  # It is reported when the recording is read.
        return False


def _key(match: re.Match[str]) -> tuple[str, bool, str]:
    return match["stem"] or "", bool(match["word"]), match["suffix"].lower()


def _sets(folder: Path) -> _Sets:
    try:
        changed_ns = folder.stat().st_ctime_ns
        is_settled = time.time_ns() - changed_ns > _SETTLED_NS
        return (_settled_sets if is_settled else _listed_sets)(
            folder, folder.absolute(), changed_ns
        )
    except (OSError, ValueError):
        return {}


def _listed_sets(folder: Path, *_: object) -> _Sets:
    return _sets_among(folder, tuple(os.listdir(folder)))  # noqa: PTH208 (names are enough)


# A listing for each recording would take a time that grows with the square of their number.
_settled_sets = functools.lru_cache(maxsize=64)(_listed_sets)


@functools.lru_cache(maxsize=4)
def _sets_among(folder: Path, names: tuple[str, ...]) -> _Sets:
    sets = defaultdict(list)
    for match in filter(None, map(_NUMBERED.fullmatch, names)):
        sets[_key(match)].append((int(match["number"]), folder / match[0]))
    return {key: sorted(numbered) for key, numbered in sets.items()}
