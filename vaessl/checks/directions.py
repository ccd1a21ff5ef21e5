"""Recordings whose delays contradict the array, or their labels."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from vaessl.checks.delays import MeasuredDelays
from vaessl.checks.findings import Finding
from vaessl.checks.tuning import Geometry
from vaessl.core import angles
from vaessl.core.array import Array


def direction_findings(delays: MeasuredDelays, channels: Sequence[int]) -> Iterator[Finding]:
    """A fault of the whole set explains all that follows from it, so it is reported alone."""
    if not delays.are_repeated:
        return
    labelled, is_odd = delays.only(delays.is_labelled), delays.unexplained() > Geometry.CONTRADICTS
    is_common = is_odd.mean() > 0.2 and delays.only(is_odd).are_repeated
    if is_common and (finding := _wrong_order(delays, channels, is_odd.mean() > 0.6)):
        yield finding
        return
    scale = None
    if len(labelled.names):
        true_deg, finding = _reread_labels(labelled)
        yield from [finding] if finding else []
        scale = labelled.scale(true_deg)
        misfits = labelled.misfit(true_deg, scale)
        # A housing bends all the delays, and those from its sides the most.
        most = np.clip(Geometry.TIMES_THE_USUAL * np.median(misfits), *Geometry.WRONG_RECORDING)
        fits = misfits < most
        yield from _wrong_recordings(labelled.only(~fits), true_deg[~fits], scale)
        scale = scale if fits.mean() > 0.5 else None
    if scale and not Geometry.TOO_SHORT < scale < Geometry.TOO_LONG:
        yield _wrong_scale(scale, delays.array)
    else:
        yield from _impossible_delays(delays.only(~is_odd))
    if swapped := _swapped_without_labels(delays, is_odd):
        problem = "the delays fit no direction, so channels seem to be swapped"
        yield Finding("swapped", problem, "Put them back in order", swapped)


def _swapped_without_labels(delays: MeasuredDelays, is_odd: np.ndarray) -> tuple[str, ...]:
    """From somewhere behind a body, a line sounds just as if it were swapped. Only the other
    recordings can tell: those from behind are odd too, and fit no order."""
    fits_an_order = {
        str(name): _misfits_by_order(own).min() < Geometry.FITS
        for name in dict.fromkeys(delays.names[is_odd & ~delays.is_labelled])
        if is_odd[delays.names == name].mean() > 0.5
        and (own := delays.only(is_odd & (delays.names == name))).are_repeated
    }
    swapped = tuple(name for name, fits in fits_an_order.items() if fits)
    return swapped if len(swapped) > len(fits_an_order) / 2 else ()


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


def _misfits_by_order(delays: MeasuredDelays) -> np.ndarray:
    """What nearly all the segments stay within, under each of `_orders`."""
    sample = delays.only(np.arange(0, len(delays.names), 1 + len(delays.names) // 200))
    orders = _orders(delays.array.microphones)
    return np.array([np.quantile(sample.reordered(o).unexplained(), 0.9) for o in orders])


def fits_the_order_of(delays: MeasuredDelays, others: MeasuredDelays) -> bool:
    """Whether the order of channels that suits the others best explains these too."""
    return bool(
        _misfits_by_order(delays)[_misfits_by_order(others).argmin()] < Geometry.CONTRADICTS
    )


def _wrong_order(
    delays: MeasuredDelays, channels: Sequence[int], is_mostly_odd: bool
) -> Finding | None:
    orders, rest = _orders(len(channels)), _misfits_by_order(delays)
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
    return Finding("shape", problem, "Check the positions", is_learnable=True)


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
        penalty = Geometry.COST_OF_A_SHIFT * bool(shift)
        mirror_deg = angles.wrap(2 * (front_deg or 0) + shift)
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
    is_long = lengths > Geometry.TOO_LONG
    # One segment among several may have caught an echo.
    if is_long.sum() > min(max(len(lengths) / 20, 1), len(lengths) / 2):
        if delays.only(is_long).are_repeated:
            yield _wrong_scale(float(np.median(lengths[is_long])), delays.array)
    # At a line's broadside, short delays are as they should be.
    elif (
        delays.array.front_deg is None
        and 0 < lengths.max(initial=0) < Geometry.TOO_SHORT_WITHOUT_LABELS
        and _show_the_scale(delays.only(~delays.is_steady))  # Echoes shorten a steady sound's.
    ):
        yield _wrong_scale(float(lengths.max()), delays.array)


def _show_the_scale(delays: MeasuredDelays) -> bool:
    """One source may stand far above a flat array, so that needs sound from several places."""
    if delays.array.dimensions == 3:
        return delays.are_repeated
    heard_deg = (delays := delays.only(delays.elevations_deg == 0)).azimuths_deg()
    return (
        delays.are_repeated and angles.distance(heard_deg, heard_deg[0]).max() > Geometry.APART_DEG
    )


def _wrong_scale(scale: float, array: Array) -> Finding:
    as_if = f"as if it were {scale * array.aperture_m:.3g} m, not {array.aperture_m:.3g} m"
    if scale > 1:
        problem = f"the delays exceed the spacing by {100 * (scale - 1):.0f} %, {as_if}"
        cause = "A head or housing does that. Otherwise the scale is wrong"
        if scale > Geometry.LONGEST_IN_A_HOUSING:
            cause = "No housing does that. Unless a channel is late, the scale is wrong"
    else:
        problem = (
            f"the delays are {100 * (1 - scale):.0f} % shorter than the spacing implies, {as_if}"
        )
        cause = "Unless the sources stood far above the array, the scale is wrong"
        if array.dimensions == 3:  # No direction gives such delays, so the azimuth is lost too.
            return Finding("shape", problem, "Measure again, or give the speed of sound")
    return Finding("scale", problem, f"{cause}: measure again", is_learnable=True)
