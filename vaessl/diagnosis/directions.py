"""Recordings whose delays contradict the array, or their labels."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.summary import RecordingSummary
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.tuning import Geometry

_REFIT = "or train with labels and no geometry, which fits the positions"


@dataclass(frozen=True)
class MeasuredDelays:
    """A row for each clear segment."""

    array: Array
    names: np.ndarray
    range_differences_m: np.ndarray
    labels_deg: np.ndarray
    is_steady: np.ndarray

    @staticmethod
    def of(summaries: Sequence[RecordingSummary], array: Array) -> "MeasuredDelays":
        rows = [(each, row) for each in summaries for row in each.range_differences_m()]
        return MeasuredDelays(
            array,
            np.array([each.name for each, _ in rows]),
            np.reshape([row for _, row in rows], (-1, array.microphones)),
            np.array([each.azimuth_deg for each, _ in rows]),
            np.array([all(s.is_steady for s in each.segments) for each, _ in rows], bool),
        )

    def only(self, rows: np.ndarray) -> "MeasuredDelays":
        columns = self.names, self.range_differences_m, self.labels_deg, self.is_steady
        return MeasuredDelays(self.array, *(column[rows] for column in columns))

    def reordered(self, order: np.ndarray) -> "MeasuredDelays":
        return replace(self, range_differences_m=self.range_differences_m[:, order])

    @property
    def is_labelled(self) -> np.ndarray:
        return ~np.isnan(self.labels_deg)

    def vectors(self) -> np.ndarray:
        """Towards each source, as far as the array can tell. None is longer than 1 in free air."""
        return self.range_differences_m @ np.linalg.pinv(self.array.centred_m, rtol=0.05).T

    def unexplained(self) -> np.ndarray:
        """The share of the delays that no direction would give."""
        rest = np.linalg.norm(
            self.range_differences_m - self.vectors() @ self.array.centred_m.T, axis=1
        )
        typical = np.linalg.norm(self.array.centred_m) / 3
        return rest / np.maximum(np.linalg.norm(self.range_differences_m, axis=1), typical)

    def azimuths_deg(self, scale: float = 1) -> np.ndarray:
        if (front_deg := self.array.front_deg) is None:
            return angles.azimuth_of(self.vectors())
        sines = self.vectors() @ angles.direction(front_deg + 90) / scale
        return angles.wrap(front_deg + np.degrees(np.arcsin(sines.clip(-1, 1))))

    def scale(self, true_deg: np.ndarray) -> float:
        """How many times longer the delays are than those of sources at these azimuths."""
        lengths = np.linalg.norm(self.vectors(), axis=1)
        if self.array.front_deg is None:
            return float(np.median(lengths))
        sines = np.abs(np.sin(np.radians(true_deg - self.array.front_deg)))
        aside = sines > 0.3
        return max(float(np.median(lengths[aside] / sines[aside])), 0.05) if aside.any() else 1

    def misfit(self, true_deg: np.ndarray, scale: float) -> np.ndarray:
        if (front_deg := self.array.front_deg) is None:
            return (
                np.radians(angles.distance(self.azimuths_deg(), true_deg)) + self.unexplained() / 2
            )
        along = angles.direction(front_deg + 90)
        return (
            np.abs(
                (self.vectors() @ along / scale).clip(-1, 1) - angles.direction(true_deg) @ along
            )
            + self.unexplained() / 2
        )

    def cost(self, true_deg: np.ndarray) -> float:
        return float(
            np.minimum(self.misfit(true_deg, self.scale(true_deg)), Geometry.MAX_MISFIT).mean()
        )


def direction_findings(delays: MeasuredDelays, channels: Sequence[int]) -> Iterator[Finding]:
    """A fault of the whole set explains all that follows from it, so it is reported alone."""
    if not len(delays.names):
        return
    labelled, is_odd = delays.only(delays.is_labelled), delays.unexplained() > Geometry.CONTRADICTS
    if is_odd.mean() > 0.2 and (finding := _wrong_order(delays, channels, is_odd.mean() > 0.6)):
        yield finding
        return
    scale = None
    if len(labelled.names):
        true_deg, finding = _reread_labels(labelled)
        yield from [finding] if finding else []
        scale = labelled.scale(true_deg)
        fits = labelled.misfit(true_deg, scale) < Geometry.WRONG_RECORDING
        yield from _wrong_recordings(labelled.only(~fits), true_deg[~fits], scale)
        scale = scale if fits.mean() > 0.5 else None
    if scale and not Geometry.TOO_SHORT < scale < Geometry.TOO_LONG:
        yield _wrong_scale(scale, delays.array)
    else:
        yield from _impossible_delays(delays.only(~is_odd))
    odd = [
        n
        for n in dict.fromkeys(delays.names[is_odd & ~delays.is_labelled])
        if is_odd[delays.names == n].mean() > 0.5
    ]
    if odd:
        problem = "the delays fit no direction, so channels seem to be swapped"
        yield Finding("swapped", problem, "Put them back in order", tuple(map(str, odd)))


def _orders(count: int) -> np.ndarray:
    """All orders of a few channels; of many, those that one slip gives. The least moved first."""
    usual = np.arange(count)
    if count <= Geometry.FULL_SEARCH_MICROPHONES:
        orders = np.array(list(itertools.permutations(usual)))
    else:
        swaps = [
            np.select([usual == a, usual == b], [b, a], usual)
            for a, b in itertools.combinations(usual, 2)
        ]
        turns = [np.roll(usual[::way], step) for way in (1, -1) for step in usual]
        orders = np.array([*turns, *swaps])
    return orders[np.argsort((orders != usual).sum(axis=1), kind="stable")]


def _wrong_order(
    delays: MeasuredDelays, channels: Sequence[int], is_mostly_odd: bool
) -> Finding | None:
    sample = delays.only(np.arange(0, len(delays.names), 1 + len(delays.names) // 200))
    orders = _orders(len(channels))
    rest = np.array([np.quantile(sample.reordered(o).unexplained(), 0.9) for o in orders])
    if rest.min() < Geometry.FITS * 1.3:
        fitting, labelled = orders[rest < rest.min() + 0.03], delays.only(delays.is_labelled)
        order, caveat = fitting[0], " (a turned or mirrored order may fit too; labels would tell)"
        if len(labelled.names):
            order = min(
                fitting, key=lambda o: round(labelled.reordered(o).cost(labelled.labels_deg), 2)
            )
            caveat = ""
        remedy = f"The delays fit --channels {','.join(str(channels[i]) for i in order)}{caveat}"
        return Finding("order", "the channels are in another order than the array's", remedy)
    if not is_mostly_odd:
        return None
    problem = "the delays fit no direction: the array has another shape or order of channels"
    return Finding("shape", problem, f"Check the positions, {_REFIT}")


def _reread_labels(delays: MeasuredDelays) -> tuple[np.ndarray, Finding | None]:
    """The azimuths that the labels stand for, and the finding if that is not what they say."""
    as_written = delays.cost(delays.labels_deg)
    if as_written > Geometry.MIN_BIAS:
        cost, true_deg, finding = min(
            (
                (
                    delays.cost(deg) + 0.1 * delays.array.is_behind(deg).mean() + penalty,
                    deg,
                    finding,
                )
                for penalty, deg, finding in _misreadings(delays.labels_deg, delays.array.front_deg)
            ),
            key=lambda reading: reading[0],
        )
        if cost < min(0.6 * as_written, Geometry.FITS + Geometry.COST_OF_A_SHIFT):
            return true_deg, finding
    return delays.labels_deg, None


def _misreadings(
    labels: np.ndarray, front_deg: float | None
) -> Iterator[tuple[float, np.ndarray, Finding]]:
    """Ways in which people mean labels, each with a cost for the freedom that it takes."""
    if np.abs(labels).max() < 6.3:
        finding = Finding("radians", "the labels seem to be in radians", "Write them in degrees")
        yield 0, np.degrees(labels), finding
    for shift in sorted(range(-179, 181), key=abs) if len(set(labels)) > 2 else [0]:
        penalty, mirror_deg = (
            Geometry.COST_OF_A_SHIFT * bool(shift),
            angles.wrap(2 * (front_deg or 0) + shift),
        )
        problem = f"the labels are offset by {-shift}° from the directions heard"
        remedy = f"Add {shift}° to each, so that 0° lies along +x"
        if front_deg is None:
            remedy = f"Is the array turned, or are its channels rotated? If not: {remedy.lower()}"
        yield penalty, labels + shift, Finding("offset", problem, remedy)
        problem = "the labels are mirrored: they run against the measured delays"
        remedy = (
            "Azimuth runs anticlockwise, seen from above. Are the channels in reverse order, or is "
            f"the array upside down? If not, write {mirror_deg:g}° minus each label"
        )
        yield penalty, mirror_deg - labels, Finding("mirrored", problem, remedy)


def _wrong_recordings(
    wrong: MeasuredDelays, true_deg: np.ndarray, scale: float
) -> Iterator[Finding]:
    if not len(true_deg):
        return
    misfits = [wrong.reordered(o).misfit(true_deg, scale) for o in _orders(wrong.array.microphones)]
    is_swapped = np.min(misfits, axis=0) < Geometry.FITS
    if is_swapped.any():
        problem = (
            "the channels are swapped or rotated, compared with the label and the other recordings"
        )
        remedy = "Put them back in order, or correct the label"
        yield Finding("swapped", problem, remedy, tuple(map(str, wrong.names[is_swapped])))
    # Steady noise has no onsets, so an echo may win. That is no reason to doubt its label.
    if (is_mislabelled := ~is_swapped & ~wrong.is_steady).any():
        problem = "the sound comes from another direction than the label says"
        remedy = "Correct the label, or record again without other sources"
        yield Finding("mislabelled", problem, remedy, tuple(map(str, wrong.names[is_mislabelled])))


def _impossible_delays(delays: MeasuredDelays) -> Iterator[Finding]:
    lengths = np.linalg.norm(delays.vectors(), axis=1)
    too_long = lengths[lengths > Geometry.TOO_LONG]
    # One segment among several may have caught an echo.
    if len(too_long) > min(max(len(lengths) / 20, 1), len(lengths) / 2):
        yield _wrong_scale(float(np.median(too_long)), delays.array)
    # At a line's broadside, short delays are as they should be.
    elif (
        delays.array.front_deg is None
        and 0 < lengths.max(initial=0) < Geometry.TOO_SHORT_WITHOUT_LABELS
    ):
        yield _wrong_scale(float(lengths.max()), delays.array)


def _wrong_scale(scale: float, array: Array) -> Finding:
    as_if = f"as if it were {scale * array.aperture_m:.3g} m, not {array.aperture_m:.3g} m"
    if scale > 1:
        problem = f"the delays exceed the spacing by {100 * (scale - 1):.0f} %, {as_if}"
        cause = "A head or housing does that, and training learns it. Otherwise the scale is wrong"
    else:
        problem = (
            f"the delays are {100 * (1 - scale):.0f} % shorter than the spacing implies, {as_if}"
        )
        cause = "Unless the sources stood far above the array, the scale is wrong"
    return Finding("scale", problem, f"{cause}: measure again, {_REFIT}")
