"""The length and the key of each recording, without its features."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.datasets.entries import entry_of
from vaessl.datasets.stretches import Stretch
from vaessl.errors import InputError
from vaessl.features.stft import WINDOW_FRAMES, frame_count
from vaessl.files.audio.recordings import Selection, open_recording
from vaessl.files.labels.reading import LabelFile


def read_wholes(table: LabelFile, selection: Selection) -> dict[Path, Stretch]:
    """Each file is read to its end, so that a damaged one joins the faults before any training."""

    def whole_of(file: Path) -> Stretch | InputError:
        try:
            recording = open_recording(file, selection)
            length_s = sum(map(len, recording.blocks)) / recording.rate_hz
            if (frames := frame_count(int(length_s * SAMPLE_RATE_HZ + 0.5))) < WINDOW_FRAMES:
                raise InputError(f"{file}: too short, at {length_s:.3f} s. Give at least 0.264 s.")
            return Stretch(file, entry_of(file, selection, is_needed=False).key, 0, frames)
        except InputError as error:
            return error

    files = list(dict.fromkeys(table.files))
    with ThreadPoolExecutor() as threads:
        read = dict(zip(files, threads.map(whole_of, files), strict=True))
    table.add_faults({file: each for file, each in read.items() if isinstance(each, InputError)})
    return {file: each for file, each in read.items() if isinstance(each, Stretch)}
