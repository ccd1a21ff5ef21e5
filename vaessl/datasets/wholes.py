"""The length and the key of each recording, without its features."""

from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.datasets.entries import entry_of
from vaessl.datasets.mapping import mapped
from vaessl.datasets.stretches import Stretch
from vaessl.errors import InputError
from vaessl.features.stft import WINDOW_FRAMES, frame_count
from vaessl.files.audio.recordings import Selection, open_recording
from vaessl.files.labels.reading import LabelFile


def read_wholes(
    table: LabelFile, selection: Selection, pool: Executor | None = None
) -> dict[Path, Stretch]:
    """Each file is read to its end, so that a damaged one joins the faults before any training."""
    files, whole_of = list(dict.fromkeys(table.files)), partial(_whole_of, selection=selection)
    with ThreadPoolExecutor() as threads:
        wholes = mapped(whole_of, files, pool) if pool else threads.map(whole_of, files)
        read = dict(zip(files, wholes, strict=True))
    table.add_faults({file: each for file, each in read.items() if isinstance(each, InputError)})
    return {file: each for file, each in read.items() if isinstance(each, Stretch)}


def _whole_of(file: Path, selection: Selection) -> Stretch | InputError:
    try:
        recording = open_recording(file, selection)
        length_s = sum(map(len, recording.blocks)) / recording.rate_hz
        if (frames := frame_count(int(length_s * SAMPLE_RATE_HZ + 0.5))) < WINDOW_FRAMES:
            raise InputError(f"{file}: too short, at {length_s:.3f} s. Give at least 0.264 s.")
        return Stretch(file, entry_of(file, selection, is_needed=False).key, 0, frames)
    except InputError as error:
        return error
