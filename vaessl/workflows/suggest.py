"""Which few seconds of long recordings are worth a label."""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.drawing import png
from vaessl.core.errors import InputError, raise_faults, storage_faults_explained
from vaessl.io.arrays import GivenArray, GivenChannels
from vaessl.io.audio.band import GivenBand
from vaessl.io.audio.recordings import (
    Recording,
    files_of,
    find_recordings,
    header_of,
    in_memory,
    open_recording,
    samples_of,
)
from vaessl.io.labels.label import Label
from vaessl.io.labels.reading import read_labels
from vaessl.io.outputs import new_folder, write_whole
from vaessl.io.text.spreadsheets import to_csv
from vaessl.methods.circular.calibration.places import by_place
from vaessl.methods.clusters import clusters_of
from vaessl.methods.locating.solos import Solo, solos_in
from vaessl.methods.registry import BASELINE
from vaessl.reports.places import places_figure
from vaessl.workflows.models import Wired, open_wired

MAX_SUGGESTIONS = 360
# An echo or two talkers may pass for a place, but only with a very low confidence. A talker
# whom a faulty array hears badly gets a third of the best, and is the one most worth a label.
_LEAST_CONFIDENCE_SHARE = 0.25
_UNHEARD_DEG, _HEARD_OF_A_LABEL_S = 60, 20
_Heard = tuple[Path, Solo]


@dataclass(frozen=True)
class Suggestions:
    label_file: Path
    estimates_deg: list[float]
    """Of the rows that are to be filled in."""
    places: int
    """How many were heard that have no label yet."""
    unheard_deg: list[tuple[float, float]]
    """The sides from which nothing came. Each runs anticlockwise, from its first azimuth."""


@storage_faults_explained()
def suggest(
    audio: str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    count: int = 8,
    array: GivenArray = None,
    mic_spacing_m: float | None = None,
    channels: GivenChannels = None,
    recordings: str | Path | None = None,
    band_hz: GivenBand = None,
    speed_of_sound_m_s: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Suggestions:
    """Write `count` stretches to label into the new folder `out`, each from another place.

    `recordings` is the label file so far. Its places are left out, and its labels carried over.
    """
    if not (isinstance(count, int) and 1 <= count <= MAX_SUGGESTIONS):
        raise InputError(f"count = {count!r}: use a whole number from 1 to {MAX_SUGGESTIONS}.")
    geometry = array, mic_spacing_m, channels, speed_of_sound_m_s
    wired, out = open_wired(BASELINE, None, 2, band_hz, "suggest", *geometry), Path(out)
    given = [audio] if isinstance(audio, str | Path) else audio
    with new_folder(out) as folder:
        labels = _labels_in(Path(recordings), wired.array) if recordings else []
        labelled = [_solo_of(label, wired) for label in labels]
        files = find_recordings(map(Path, given), wired.array.selection)
        heard = _clearest_solos(files, wired, progress or (lambda stage, done, total: None))
        chosen, places = _chosen(heard, labelled, count, wired.array)
        everything = [*labelled, *(solo for _, solo in heard)]
        unheard_deg = _unheard_deg([solo.azimuth_deg for solo in everything], wired.array)
        picks = [solo for _, solo in chosen]
        written = {
            "places.png": png(places_figure(wired.array, everything, labelled, picks, unheard_deg))
        }
        written |= {_clip_name(n): _clip(*each, wired.array) for n, each in enumerate(chosen, 1)}
        written["labels.csv"] = to_csv(_rows(labels, chosen, out))
        write_whole({folder / name: content for name, content in written.items()})
    return Suggestions(out / "labels.csv", [s.azimuth_deg for s in picks], places, unheard_deg)


def _labels_in(path: Path, array: Array) -> list[Label]:
    table = read_labels(path, array)
    raise_faults(table.faults)
    return table.labels_of_one_source(array)


def _solos(recording: Recording, wired: Wired) -> Iterator[Solo]:
    localizer, band = wired.at_rate(recording.rate_hz)
    return solos_in(localizer, recording, band)


def _samples(file: Path, start_s: float, end_s: float, array: Array) -> tuple[np.ndarray, float]:
    recording = open_recording(file, array.selection)
    span = round(start_s * recording.rate_hz), round(end_s * recording.rate_hz)
    return samples_of(recording, files_of(file, array.selection), *span), recording.rate_hz


def _solo_of(label: Label, wired: Wired) -> Solo:
    """As it is heard, since a device's estimates may lie well off its labels."""
    end_s = min(label.end_s or np.inf, label.start_s + _HEARD_OF_A_LABEL_S)
    samples, rate_hz = _samples(label.file, label.start_s, end_s, wired.array)
    is_long = len(samples) > rate_hz
    heard = _solos(in_memory(samples, rate_hz, samples.shape[1]), wired) if is_long else ()
    return max(heard, key=_preference, default=Solo(0, 0, label.azimuth_deg))


def _preference(solo: Solo) -> tuple[bool, float]:
    return not solo.is_steady, solo.clarity


def _clearest_solos(
    files: list[Path], wired: Wired, progress: Callable[[str, int, int], None]
) -> list[_Heard]:
    """One of each direction, so that neither their number nor the memory grows with the hours."""
    selection, clearest = wired.array.selection, dict[tuple[int, int], _Heard]()
    headers = [header_of(file, selection) for file in files]
    total_s, done_s = round(sum(h.declared / h.rate_hz for h in headers if h)), 0.0

    def counted(recording: Recording) -> Iterator[np.ndarray]:
        nonlocal done_s
        for block in recording.blocks:
            done_s += len(block) / recording.rate_hz
            progress("seconds heard", min(round(done_s), total_s), total_s)
            yield block

    for file in files:  # A file that cannot be opened is refused before the hours of work.
        open_recording(file, selection)
    for file in files:
        recording = open_recording(file, selection)
        for solo in _solos(replace(recording, blocks=counted(recording)), wired):
            cell = round(solo.azimuth_deg), round(solo.elevation_deg / 10)
            clearest[cell] = max(
                clearest.get(cell, (file, solo)), (file, solo), key=lambda e: _preference(e[1])
            )
    # A fan is worth a label only where nothing else is heard.
    heard = [each for each in clearest.values() if not each[1].is_steady] or list(clearest.values())
    if not heard:
        raise InputError("no source sounds alone for a second in this audio. Record more.")
    least = _LEAST_CONFIDENCE_SHARE * max(solo.confidence for _, solo in heard)
    return [each for each in heard if each[1].confidence >= least]


def _chosen(
    heard: list[_Heard], labelled: list[Solo], count: int, array: Array
) -> tuple[list[_Heard], int]:
    """In the order of their azimuths, and the number of places that they were chosen from."""
    solos, first = [*labelled, *(solo for _, solo in heard)], len(labelled)
    azimuth_deg, elevation_deg, clarity = np.transpose(
        [(s.azimuth_deg, s.elevation_deg, s.clarity) for s in solos]
    )
    delays = array.tdoas_s(array.pairs, azimuth_deg, elevation_deg)
    delays /= array.aperture_m / array.speed_of_sound_m_s
    clarity[:first] = 2 * clarity.max()
    places = np.array([rows[0] for rows in by_place(delays, clarity)])
    is_free = places >= first
    # Those with a label weigh so much that each keeps a cluster to itself.
    clusters = clusters_of(
        delays[places],
        min(int(np.sum(~is_free)) + count, len(places)),
        0,
        np.where(is_free, 1, 1e6),
    )
    clearest = places[np.unique(clusters, return_index=True)[1]]
    rows = sorted(np.sort(clearest[clearest >= first])[:count], key=azimuth_deg.__getitem__)
    return [heard[row - first] for row in rows], int(is_free.sum())


def _unheard_deg(heard_deg: list[float], array: Array) -> list[tuple[float, float]]:
    start, end = array.arc_deg[[0, -1]]
    marks = np.sort(start + (np.array(heard_deg) - start + 1e-6) % 360)
    marks = (
        np.append(marks, marks[0] + 360) if array.front_deg is None else np.r_[start, marks, end]
    )
    gaps = (own for own in pairwise(marks) if own[1] - own[0] > _UNHEARD_DEG)
    return [(round(float(angles.wrap(a))), round(float(angles.wrap(b)))) for a, b in gaps]


def _clip_name(number: int) -> str:
    return f"clips/{number:02d}.wav"


def _clip(file: Path, solo: Solo, array: Array) -> bytes:
    """Its first microphone, loud enough to listen to."""
    samples, rate_hz = _samples(file, solo.start_s, solo.end_s, array)
    mono = 0.9 * samples[:, 0] / max(np.abs(samples[:, 0]).max(), 1e-20)
    soundfile.write(content := io.BytesIO(), mono, round(rate_hz), format="WAV")
    return content.getvalue()


def _rows(labels: list[Label], chosen: list[_Heard], out: Path) -> Iterator[Sequence[object]]:
    def named(file: Path) -> str:
        return Path(os.path.relpath(file.parent.resolve() / file.name, out.resolve())).as_posix()

    yield "file", "start_s", "end_s", "azimuth_deg", "elevation_deg", "estimate_deg", "clip"
    for own in labels:
        yield named(own.file), own.start_s, own.end_s, own.azimuth_deg, own.elevation_deg, "", ""
    for number, (file, solo) in enumerate(chosen, 1):
        times_s, estimate_deg = (solo.start_s, solo.end_s), round(solo.azimuth_deg, 1)
        yield named(file), *times_s, "", "", estimate_deg, _clip_name(number)
