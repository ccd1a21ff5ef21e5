"""Faults of single channels: dead, copied, inverted, clipped, or much quieter than the rest."""

import itertools
from collections.abc import Iterator

import numpy as np

from vaessl.checks.findings import Finding
from vaessl.checks.summary import RecordingSummary
from vaessl.checks.tuning import Channels, Delays
from vaessl.core.array import Array
from vaessl.core.errors import listed


def channel_findings(summary: RecordingSummary, array: Array | None) -> Iterator[Finding]:
    if not (summary.levels and summary.segments):
        return
    if finding_of_codec := _reordered_by_codec(summary):
        yield finding_of_codec
        return
    covariance = np.array(summary.levels.covariance)
    power, correlation = covariance.diagonal(), summary.strongest_correlations()
    is_heard = correlation > Delays.SIGNIFICANT
    typical = np.sort(power)[len(power) // 2]
    is_quiet = power < typical * 10 ** (-Channels.QUIET_DB / 10)
    is_dead = (
        ~is_heard
        & (is_quiet | (correlation.max() > 3 * Delays.SIGNIFICANT) | (power == 0))
        & power.any()
    )

    def finding(kind: str, which: np.ndarray, problem: str, remedy: str) -> Iterator[Finding]:
        if which.any():
            yield Finding(kind, f"{summary.subject(which)} {problem}", remedy, (summary.name,))

    is_lfe = (is_dead | is_quiet) & np.equal(summary.channels, summary.codec.lfe_channel or 0)
    problem = "the codec's LFE (subwoofer) channel, of which it keeps only the bass"
    remedy = "Save the recording as WAV or FLAC, or leave the channel out of --array"
    yield from finding("dead", is_lfe, problem, remedy)
    is_dead, is_quiet = is_dead & ~is_lfe, is_quiet & ~is_lfe
    remedy = "Check the microphone and its cable, or leave the channel out of --array or --channels"
    yield from finding(
        "dead", is_dead, "dead, or not a raw microphone: no other channel hears the same", remedy
    )
    problem = f"much quieter than the others, by over {Channels.QUIET_DB} dB"
    remedy = "Match the gains, and see that nothing covers the microphone"
    yield from finding("quiet", is_quiet & ~is_dead, problem, remedy)
    is_clipped = np.array(summary.levels.clipped_share) > Channels.CLIPPED_SHARE
    remedy = "Lower the gain and record again"
    yield from finding("clipped", is_clipped, "clipped, which bends the phase", remedy)
    problem = "identical, so no delay can be heard there"
    remedy = "Is it a mono recording, or a processed output? Record each microphone's raw channel"
    yield from finding("copied", _copies(covariance, summary, array) & is_heard, problem, remedy)
    is_inverted = _inverted(summary, is_heard)
    remedy = "Swap its signal wires, or multiply it by −1"
    if is_inverted.any() and len(power) == 2:
        problem = f"one channel of {listed(summary.channels)} is inverted"
        yield Finding("inverted", problem, remedy, (summary.name,))
    else:
        yield from finding("inverted", is_inverted, "inverted", remedy)


def _reordered_by_codec(summary: RecordingSummary) -> Finding | None:
    """Channels that are chosen out of their order are taken to allow for it already."""
    order, chosen = summary.codec.order, list(summary.channels)
    if not order or chosen != sorted(chosen) or (moved := [order[n - 1] for n in chosen]) == chosen:
        return None
    problem = f"Ogg keeps {len(order)} channels in Vorbis order, which is not that of WAV"
    remedy = f"Give --channels {','.join(map(str, moved))}, or use WAV or FLAC"
    return Finding("order", problem, remedy, (summary.name,))


def _copies(covariance: np.ndarray, summary: RecordingSummary, array: Array | None) -> np.ndarray:
    is_copy = np.zeros(len(covariance), bool)
    for pair in itertools.combinations(range(len(covariance)), 2):
        (first, second), cross = (covariance[m, m] for m in pair), covariance[pair]
        if first * second and cross**2 > (1 - Channels.COPY_RESIDUAL) * first * second:
            # In a dry room, a source that is as far from both does sound the same in both.
            expected = (
                array and abs(array.tdoas_s([pair], summary.azimuth_deg)[0]) < Channels.NO_DELAY_S
            )
            is_copy[list(pair)] |= not expected
    return is_copy


def _inverted(summary: RecordingSummary, is_heard: np.ndarray) -> np.ndarray:
    """The smaller group of channels, if they correlate downwards with all of the larger one."""
    peak, trough = (
        np.sum([getattr(segment, part) ** 2 for segment in summary.segments], axis=0)
        for part in ("peak", "trough")
    )
    opposed = trough > np.maximum(
        Channels.INVERTED_RATIO**2 * peak, len(summary.segments) * Delays.SIGNIFICANT**2
    )
    group = opposed[is_heard.argmax()]
    rest = is_heard & ~group
    if not (group.any() and rest.any() and opposed[np.ix_(group, rest)].mean() > 0.7):
        return np.zeros_like(group)
    return group if group.sum() <= rest.sum() else rest
