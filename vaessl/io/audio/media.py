"""m4a, Apple Lossless, and the sound of video files, through PyAV."""

import importlib.util
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from vaessl.core.errors import InputError, warn
from vaessl.io.audio.decoded import BLOCK_SAMPLES, Codec, Decoded, truncated

SUFFIXES = {
    f".{name}"
    for name in "m4a aac wma mka mp4 m4v mov 3gp mkv webm avi wmv mts m2ts".split()  # noqa: SIM905
}
REMEDY = "Install it (pip install av), or convert the file to WAV or FLAC"
# Not playlists, which would make FFmpeg open whatever they name.
_CONTAINERS = "mov,matroska,avi,aac,asf,mpegts,wav,caf"
_SLACK_S = 0.25
# Time stamps are rounded, and a codec's delay shifts them. A gap must be longer than either.
_MIN_GAP_S, _MAX_GAP_S = 0.05, 3600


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
            yield _described(container, stream, _blocks(container, stream, path))
    except (av.FFmpegError, OSError) as error:
        raise InputError(
            f"{path}: cannot be decoded ({error.strerror}). Copy it again, or save it as WAV."
        ) from None


def _described(container: Any, stream: Any, blocks: Iterator[np.ndarray]) -> Decoded:
    kind, names = stream.codec_context.codec, [channel.name for channel in stream.layout.channels]
    is_lossy, added = kind.lossy or not kind.lossless, None
    # FFmpeg stores four channels as 5.0, with an empty centre, in a codec that has no quad.
    if len(names) == 5 and "FC" in names and (first := next(blocks, None)) is not None:
        if np.flatnonzero(~first.any(axis=0)).tolist() == [names.index("FC")]:
            added = names.index("FC") + 1
        blocks = itertools.chain([first], blocks)
    lfe = names.index("LFE") + 1 if is_lossy and "LFE" in names else None
    codec = Codec(is_lossy, lfe, added_channel=added)
    late_s = float((stream.start_time or 0) * stream.time_base) - _start_s(container)
    late_s *= late_s > _MIN_GAP_S
    return Decoded(stream.channels, stream.rate, codec, blocks, late_s=late_s)


def _start_s(container: Any) -> float:
    return (container.start_time or 0) / 1e6


def _blocks(container: Any, stream: Any, path: Path) -> Iterator[np.ndarray]:
    import av

    packer, samples = av.AudioResampler("flt", frame_size=BLOCK_SAMPLES), 0
    try:
        for frame in itertools.chain(_on_the_clock(container, stream), [None]):
            for block in packer.resample(frame):
                samples += block.samples
                yield block.to_ndarray().reshape(block.samples, -1)
    except ValueError:  # Also a track whose rate or channels change on the way.
        raise truncated(path) from None
    # Only MP4 and its kin state an exact length.
    if "mp4" in container.format.name and stream.duration:
        end_s = ((stream.start_time or 0) + stream.duration) * stream.time_base
        if samples / stream.rate < end_s - _start_s(container) - _SLACK_S:
            raise truncated(path)


def _on_the_clock(container: Any, stream: Any) -> Iterator[Any]:
    """The frames, with silence wherever a player would have none, so that times are a player's."""
    import av

    samples = 0
    for frame in container.decode(stream):
        gap = round(((frame.time or 0) - _start_s(container)) * frame.rate) - samples
        if gap > _MAX_GAP_S * frame.rate:
            raise ValueError("a damaged time stamp")
        for first in range(0, gap if gap > _MIN_GAP_S * frame.rate else 0, BLOCK_SAMPLES):
            silence = av.AudioFrame(frame.format, frame.layout, min(gap - first, BLOCK_SAMPLES))
            for plane in silence.planes:
                plane.update((b"\x80" if "u8" in frame.format.name else b"\0") * plane.buffer_size)
            silence.rate, silence.time_base = frame.rate, frame.time_base
            samples += silence.samples
            yield silence
        frame.pts = None  # Silence has no time stamp, and the packer wants all frames alike.
        samples += frame.samples
        yield frame
