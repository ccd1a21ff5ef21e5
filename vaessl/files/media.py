"""m4a, and the sound of video files, through PyAV."""

import importlib.util
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from vaessl.errors import InputError, warn
from vaessl.files.decoded import BLOCK_SAMPLES, Decoded, truncated

SUFFIXES = {
    f".{name}"
    for name in "m4a aac wma mka mp4 m4v mov 3gp mkv webm avi wmv mts m2ts".split()  # noqa: SIM905
}
REMEDY = "Install it (pip install av), or convert the file to WAV or FLAC"
# Not playlists, which would make FFmpeg open whatever they name.
_CONTAINERS = "mov,matroska,avi,aac,asf,mpegts,wav"
_SLACK_S = 0.25


def is_installed() -> bool:
    return importlib.util.find_spec("av") is not None


@contextmanager
def decode(path: Path) -> Iterator[Decoded]:
    if not is_installed():
        raise InputError(f"{path}: this format needs PyAV. {REMEDY}.")
    import av

    try:
        with (
            path.open("rb") as file,
            av.open(file, "r", container_options={"format_whitelist": _CONTAINERS}) as container,
        ):
            streams = [stream for stream in container.streams.audio if stream.codec_context]
            if not streams:
                raise InputError(f"{path}: has no sound track. Check the file.")
            stream = max(streams, key=lambda each: each.channels)
            if len(streams) > 1:
                warn(
                    f"{path}: has {len(streams)} sound tracks, and only the first with the most "
                    "channels is read. For another, export it as WAV."
                )
            codec = stream.codec_context.codec
            blocks = _blocks(container, stream, path)
            yield Decoded(stream.channels, stream.rate, codec.lossy or not codec.lossless, blocks)
    except (av.FFmpegError, OSError) as error:
        raise InputError(
            f"{path}: cannot be decoded ({error.strerror}). Copy it again, or save it as WAV."
        ) from None


def _blocks(container: Any, stream: Any, path: Path) -> Iterator[np.ndarray]:
    import av

    packer, samples = av.AudioResampler("flt", frame_size=BLOCK_SAMPLES), 0
    try:
        for frame in itertools.chain(container.decode(stream), [None]):
            for block in packer.resample(frame):
                samples += block.samples
                yield block.to_ndarray().reshape(block.samples, -1)
    except ValueError:  # Also a track whose rate or channels change on the way.
        raise truncated(path) from None
    # Only MP4 and its kin state an exact length.
    is_exact = "mp4" in container.format.name and stream.duration
    if is_exact and samples / stream.rate < stream.duration * stream.time_base - _SLACK_S:
        raise truncated(path)
