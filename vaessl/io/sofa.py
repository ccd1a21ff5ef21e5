"""SOFA files of impulse responses (AES69), in the listener's own frame."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vaessl.core import angles
from vaessl.core.errors import InputError
from vaessl.io.audio.reading import check_rate

MAX_SOFA_BYTES = 2_000_000_000


@dataclass(frozen=True)
class Sofa:
    """Each emitter of each measurement is one source."""

    rate_hz: float
    impulses: np.ndarray
    """Shape (sources, receivers, samples)."""
    delays: np.ndarray
    """Shape (sources, receivers), in samples and parts of one."""
    sources_m: np.ndarray


def is_sofa(path: Path) -> bool:
    return path.suffix.lower() == ".sofa"


def read_receivers(path: Path) -> np.ndarray:
    """Shape (receivers, 3); zeros, if the file does not say where they are."""
    with _opened(path) as file:
        positions = _points(file, "ReceiverPosition", "R")[0]
        return np.broadcast_to(positions, (len(file.dimensions["R"]), 3))


def read_sofa(path: Path) -> Sofa:
    with _opened(path) as file:
        impulses = _along(file["Data.IR"], "MERN")
        rate_hz = float(np.ravel(file["Data.SamplingRate"][:])[0])
        delays = _along(file["Data.Delay"], "MER") if "Data.Delay" in file.variables else 0
        if "SourcePosition" not in file.variables:
            raise ValueError("it has no SourcePosition")
        source, listener, emitters = (
            _points(file, f"{name}Position", "E") for name in ("Source", "Listener", "Emitter")
        )
        emitters = source + np.einsum("...i,...ij->...j", emitters, _axes(file, "Source"))
        sources_m = np.einsum("...j,...ij->...i", emitters - listener, _axes(file, "Listener"))
        shape = impulses.shape
        delays = np.broadcast_to(delays, shape[:3]).reshape(-1, shape[2])
        sources_m = np.broadcast_to(sources_m, (*shape[:2], 3)).reshape(-1, 3)
        if not np.ptp(delays, axis=1).max() < rate_hz:
            raise ValueError("its Data.Delay is NaN, or differs by over a second")
    check_rate(rate_hz, str(path))
    return Sofa(rate_hz, impulses.reshape(-1, *shape[2:]).astype(np.float32), delays, sources_m)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        if path.stat().st_size > MAX_SOFA_BYTES:
            raise ValueError(f"larger than the limit of {MAX_SOFA_BYTES / 1e9:g} GB")
        with netCDF4.Dataset(path) as file:
            yield file
    except (OSError, ValueError, LookupError, RuntimeError) as error:
        raise InputError(
            f"{path}: not a readable SOFA file of impulse responses ({error}). Check the file."
        ) from None


def _along(variable: Any, axes: str) -> np.ndarray:
    """The values along these of SOFA's dimensions, with a length of 1 for any that they lack."""
    if 4 * math.prod(variable.shape) > MAX_SOFA_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_SOFA_BYTES / 1e9:g} GB")
    values, names = np.ma.filled(variable[:].astype(float), np.nan), list(variable.dimensions)
    values = values[tuple(slice(None) if name in axes else 0 for name in names)]
    names = [name for name in names if name in axes]
    lacking = [axis for axis in axes if axis not in names]
    values = values.reshape(values.shape + (1,) * len(lacking))
    return values.transpose([[*names, *lacking].index(axis) for axis in axes])


def _points(file: Any, name: str, each: str, typed_as: str = "") -> np.ndarray:
    """Cartesian, of shape (measurements, `each`, 3). What is absent is zero."""
    if name not in file.variables:
        return np.zeros((1, 1, 3))
    points, inherited = _along(file[name], f"M{each}C"), file.variables.get(typed_as)
    kind = getattr(file[name], "Type", getattr(inherited, "Type", "cartesian"))
    # Many files keep the default up, (0, 0, 1), beside a view in spherical coordinates.
    if kind.lower() == "cartesian" or (typed_as and (points == [0, 0, 1]).all()):
        return points
    return points[..., 2:] * angles.direction(points[..., 0], points[..., 1])


def _axes(file: Any, name: str) -> np.ndarray:
    """The rows are its x (ahead), y (left) and z (up), in the room. By default, the room's own."""

    def unit(vectors: np.ndarray, default: np.ndarray) -> np.ndarray:
        length = np.linalg.norm(vectors, axis=-1, keepdims=True)
        return np.where(length > 1e-9, vectors / np.maximum(length, 1e-9), default)

    ahead = unit(_points(file, f"{name}View", "E"), np.array([1, 0, 0]))
    up = _points(file, f"{name}Up", "E", typed_as=f"{name}View")
    left = unit(np.cross(up, ahead), angles.direction(angles.azimuth_of(ahead) + 90))
    return np.stack(np.broadcast_arrays(ahead, left, np.cross(ahead, left)), axis=-2)
