"""The length and the key of each recording, without its features."""

import hashlib
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.core.processes import mapped
from vaessl.engine.spectra.stft import WINDOW_FRAMES, frame_count
from vaessl.experiments.datasets.entries import entry_of
from vaessl.experiments.datasets.stretches import Stretch
from vaessl.io.audio.recordings import Recording, Selection, open_recording
from vaessl.io.labels.reading import LabelFile


def read_lengths(
    table: LabelFile, selection: Selection, pool: Executor | None = None
) -> dict[Path, Stretch]:
    """Each file is read to its end, so that a damaged one joins the faults before any training."""
    files, whole_of = list(dict.fromkeys(table.files)), partial(_whole_of, selection=selection)
    with ThreadPoolExecutor() as threads:
        whole_files = mapped(whole_of, files, pool) if pool else threads.map(whole_of, files)
        read = dict(zip(files, whole_files, strict=True))
    table.add_faults({file: each for file, each in read.items() if isinstance(each, InputError)})
    return {file: each for file, each in read.items() if isinstance(each, Stretch)}


def samples_key(recording: Recording) -> tuple[str, float]:
    """Also the recording's length in seconds."""
    checksum, count = hashlib.sha256(), 0
    for block in recording.blocks:
        checksum.update(block.tobytes())
        count += len(block)
    return checksum.hexdigest()[:20], count / recording.rate_hz


def _whole_of(file: Path, selection: Selection) -> Stretch | InputError:
    try:
        of_samples, length_s = samples_key(open_recording(file, selection))
        if (frames := frame_count(int(length_s * SAMPLE_RATE_HZ + 0.5))) < WINDOW_FRAMES:
            raise InputError(f"{file}: too short, at {length_s:.3f} s. Give at least 0.264 s.")
        key = entry_of(file, selection, is_needed=False).key
        return Stretch(file, key, 0, frames, samples_key=of_samples)
    except InputError as error:
        return error
