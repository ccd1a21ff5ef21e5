"""The length and the key of each recording, without its features."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.engine.spectra.stft import WINDOW_FRAMES, frame_count
from vaessl.experiments.datasets.entries import entry_of
from vaessl.experiments.datasets.stretches import Stretch
from vaessl.io.audio.recordings import Recording, Selection, open_recording
from vaessl.io.labels.reading import LabelFile


def samples_key(recording: Recording) -> tuple[str, float]:
    """Also the recording's length in seconds."""
    checksum, count = hashlib.sha256(), 0
    for block in recording.blocks:
        checksum.update(block.tobytes())
        count += len(block)
    return checksum.hexdigest()[:20], count / recording.rate_hz


def read_lengths(table: LabelFile, selection: Selection) -> dict[Path, Stretch]:
    """Each file is read to its end, so that a damaged one joins the faults before any training."""
    threads = ThreadPoolExecutor()
    try:
        coming = {file: threads.submit(_whole_of, file, selection) for file in set(table.files)}
        return table.read_files(lambda file: coming[file].result())
    finally:
        threads.shutdown(cancel_futures=True)


def _whole_of(file: Path, selection: Selection) -> Stretch:
    of_samples, length_s = samples_key(open_recording(file, selection))
    if (frames := frame_count(int(length_s * SAMPLE_RATE_HZ + 0.5))) < WINDOW_FRAMES:
        raise InputError(f"{file}: too short, at {length_s:.3f} s. Give at least 0.264 s.")
    key = entry_of(file, selection, is_needed=False).key
    return Stretch(file, key, 0, frames, samples_key=of_samples)
