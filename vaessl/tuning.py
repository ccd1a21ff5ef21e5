"""Every value that the engine and the checks are tuned by, stage by stage.

A name ends in its unit, where it has one. A window is 32 frames of 8 ms; a new one starts every
stride, which is 16 frames or 0.128 s. Values were chosen on simulated rooms and speakers that no
published score uses, on mixtures of R3VIVAL's responses, and on `walker`.
"""

import math
from typing import NamedTuple


class Files:
    """A stream differs only in having blocks of one stride, and no look-ahead."""

    BLOCK_STRIDES = 8
    """Enough to hide the cost of each NumPy call, and few enough to stay in the cache."""
    PREFETCHED_BLOCKS = 8
    """Read at a time by the second thread, since each handover wakes a core."""
    LOOKAHEAD_WINDOWS = 32
    """4 s. Later sound says little more of where a talker was."""


class Streams:
    MAX_LATE_S = 1.0
    """Later than this, a direction is of no use, and windows are skipped to catch up."""
    WAITED_S = 0.05
    """Audio that was waited for this long is as new as any can be."""
    REPLAY_S = 10
    """No buffer holds this much, so audio that is further ahead of the clock is being replayed."""
    WARNING_GAP_WINDOWS = 80
    """10 s between warnings of skipped windows, so that they do not flood the terminal."""
    SMALLEST_READ_S = 0.004
    """A resampler gives samples in bursts, and smaller reads would only poll it."""


class Rumble:
    BELOW_HZ = 70
    """An offset, and mains hum at 50 or 60 Hz."""
    TIMES_THE_REST = 3
    """In power. From here on its leakage through the taper outweighs a source."""
    TESTED_EVERY_STRIDES = 8
    """In a stream. Hum that starts is removed within a second."""


class Gate:
    MIN_COHERENCE = 0.05
    """Mean over the bins. Independent noise in two channels gives 0.033 ± 0.003."""
    MIN_WEIGHTED_COHERENCE = 0.5
    """By energy, which finds a sound that fills few bins or frames. Noise gives about 0.16."""
    TIMES_CHANCE, MIN_EVENNESS, APART_BINS = 1.2, 0.6, 3
    """A frame or two of any noise would pass that, so a sound must also last longer than chance,
    or its phase must turn evenly between bins that lie beyond each other's leakage."""
    LOWEST_BIN = 3
    """Rumble is coherent, and fills those below."""
    MAX_BELOW_LOUDEST_DB = 40
    """Against the loudest window nearby. Below it are only the last echoes."""
    LOUDEST_OF_WINDOWS = 64
    """8 s, besides the look-ahead: longer than a pause in speech."""
    MAX_BELOW_PEAK_DB = 30
    """Of a brief sound, plain methods hear only the points this near its peak, and not the hiss."""
    PEAKY_DB, FILLED_ABOVE_MEDIAN_DB, FILLED_BELOW_PEAK_DB = 15, 6, 38
    """A spectrum may be narrow if its peak is this far over its median. A bin counts as filled if
    it is clear of both the noise and the taper's sidelobes."""
    NARROW_BINS, WIDE_BINS, NARROW_CONFIDENCE = 6, 14, 0.1
    """A tone fills 5 bins, and its phase fits many directions. From 900 Hz on, a band fits one."""


class Onsets:
    DECAY_A_FRAME, RECENT_FRAMES = 0.8, 8
    """In power. Echoes die at least this fast, so what exceeds them within 64 ms is new."""
    TIMES_THE_PAST, TIMES_THE_FLOOR = 2, 3
    """In power: more than noise varies by itself. The floor is each bin's median."""
    LEAKAGE = 3e-5
    """The taper leaks this share of a frame's loudest bin into all others, with the wrong phase."""
    NATS_AN_ONSET, TEMPERING = 0.3, 0.36
    """What makes the sums of `srp-onset` a log-likelihood. Each frame lies in two windows, so
    with `Tracking.SHARPENING` it counts by half."""
    FULL_SCALE_NATS = 72
    """Where the peaks of `srp-onset` near a confidence of 1."""


class Background:
    STRIDES = 64
    """8 s, in which speech always has a pause that shows the steady sound."""
    RENEWED_EVERY_STRIDES = 8
    """A fan changes no faster. It is renewed at every stride until it rests on twice as many."""


class Elevations:
    """In degrees, and how often a source stands at each. A flat array hears below as above."""

    OF_A_PLANE = ((0, 0.5), (16, 0.3), (28, 0.13), (45, 0.07))
    """Talkers stand at or a little above an array on a table."""
    OF_A_SOLID = tuple(
        (up, math.exp(-abs(up) / (20 if up > 0 else 10)) / 6) for up in range(-25, 46, 5)
    )
    """Finer, since a solid array turns a wrong elevation into a wrong azimuth."""
    OF_A_SOLID_IN_PRETRAINING = ((-14, 0.1), (0, 0.45), (12, 0.27), (25, 0.12), (42, 0.06))
    """Fewer, to save time."""


class Fingerprints:
    """What `vae-ssl-circular` adds to the direct sound's map, at its labelled positions."""

    MIN_LEAD_NATS, MAX_NATS = 6, 4
    """One must lead all other places by the first, and adds at most the second, so that another
    room costs little."""
    AGREES_DEG = 10
    """Where there are onsets, the direct sound must come from this near, or a fan might win."""
    MATCHED_EVERY_WINDOWS = 4
    """A source that has one stands still, and matching costs as much as the mask."""


class Motion(NamedTuple):
    """A source's Markov chain, for one stride."""

    starts: float
    stops: float
    """How often a still source begins to move, and a moving one stops."""
    drift_deg: float
    """The random walk of one that moves, besides its speed."""
    top_speed_deg: int
    """It keeps one of the whole speeds up to this."""
    acceleration_deg: float
    jumps: float
    """How often it is replaced by a source elsewhere."""


class Tracking:
    MOTION = Motion(1.25e-3, 5e-3, 0.6, 5, 0.9, 3e-3)
    """Talkers keep still or walk for many seconds, at up to 39° a second. A jump is likely enough
    for one clear window to win a stream back from a fan."""
    MOTION_WITH_LOOKAHEAD = MOTION._replace(starts=1e-4, jumps=1e-4)
    """Later windows will bear a true change out, so a clap's echo need not pass for one."""
    HALVES_OF_A_LIVE_WINDOW = 5 / 8, 11 / 8
    """Their weights. The mask's last three frames are not ready, and this restores the centre."""
    SHARPENING = 1.4
    """The maps are tempered for a source that never moves, which is too cautious for a chain."""
    LEAST_LIKELIHOOD = 1e-6
    """No single window may rule an azimuth out, since it may have heard something else."""
    NEARBY_WINDOWS = 9
    """Confidence rests on about a second, since more would only repeat the echoes."""
    TOLERANCE_DEG = 5
    """A confidence is the probability of being this near."""


class SeveralSources:
    STEP_FRAMES = 2
    """Talkers seldom begin a sound within the same 16 ms."""
    MOTION = Tracking.MOTION._replace(jumps=0)
    """Sound from elsewhere founds a new source."""
    APART_DEG = 12
    """Sources that are closer than this are taken for one."""
    ODDS, ODDS_AGAINST_NEWCOMER = 1.5, 10.0
    """That a time step is a given source's, against anywhere. Echoes must not start sources."""
    TEMPERING = 0.5
    """Each time step lies in two windows."""
    BIRTH_NATS, BIRTH_MEMORY = 14.0, 0.9
    """Unexplained sound that founds a source, and the share of it that lasts a stride. With a
    little less, real echoes do."""
    BIRTH_IN_SILENCE_NATS = 7.0
    """Out of silence, a sound is nobody's echo, and may be as brief as a clap."""
    HEARD_NATS, RETURN_NATS, SURE_NATS = 0.7, 3.0, 6.0
    """To go on being heard, to be heard after a pause, and to reach 63 % of the confidence."""
    HOLD_WINDOWS, LEAD_WINDOWS = 2, 1
    """A source is reported this long after its sound and, in a file, before, to join syllables."""
    GATE = 1e-3
    """Where a source is this much less likely than at its peak, a sound is somebody else's."""
    REPLAYED_WINDOWS = 32
    """A new source hears these again, so that in a file its first words are not lost."""
    KEPT_SILENT_WINDOWS, KEPT_TOGETHER_WINDOWS = 80, 16
    """A track ends after a long pause, or beside an older one. Its id waits at its place."""
    MOST_TRACKS, MOST_IDS = 12, 64
    """They bound the time and the memory."""
    AVERAGED_WINDOWS = 3
    """For the baselines' peaks: half a second, the longest that a source may be held."""


class Monitor:
    SEGMENT_FRAMES = 512
    """4 s, which hold enough onsets for a clear delay."""
    FIRST_LIVE_FRAMES = 128
    """A stream's first check comes after a second."""
    ADJACENT_SEGMENTS, SKIPPED_SEGMENTS = 8, 3
    """After half a minute, one segment in four is enough, and hours cost little."""
    LIVE_SEGMENTS = 6
    """A stream is judged by its latest, so that memory stays flat."""
    CONFIDENCE_LEFT = (
        *((kind, 0.25) for kind in ("dead", "copied", "inverted", "order", "shape", "swapped")),
        ("scale", 0.5),
        ("band", 0.7),
    )
    """By the kind of finding: the azimuth may be anything, may be biased, or is less precise."""


class Delays:
    """Of a segment's GCC-PHAT. Chance is the spread for two channels that share nothing."""

    UPSAMPLING = 8
    """Lags of 2.7 mm, between which a parabola fits."""
    SIGNIFICANT, CLEAR = 6.0, 4.5
    """Times chance: for two channels to share a sound, and for every pair to give a delay."""
    MIN_CORRELATION = 0.2
    """Below it, the peak is as likely an echo's."""
    AGREEMENT_M, AGREEMENT_SHARE = 0.004, 0.05
    """The pairs of one wavefront agree within this, plus this share of the longest delay."""
    STEADY_DB = 1.5
    """A level that varies less has no onsets."""


class Channels:
    QUIET_DB = 15
    """A head shades one ear by up to about 13 dB."""
    COPY_RESIDUAL = 1e-4
    """Two microphones' own noise leaves more of the power unexplained; dither does not."""
    NO_DELAY_S = 2e-5
    """A third of a sample: two channels may then sound the same without being copies."""
    CLIPPED_SHARE, MIN_CLIPPING_LEVEL = 0.001, 0.003
    """Of the samples; and of full scale, since dither and faint hiss also stay at an extreme."""
    INVERTED_RATIO = 1.3
    """A correlation's trough against its peak. A narrow band makes the two nearly equal."""
    UNSHADED_HZ, GAIN_DB = 400, 4.5
    """Gains are compared below where a housing casts a shadow; sources alone vary them by less."""
    CLIFF_DB, CLIFF_BINS, BAND_SHARE = 18, 8, 0.8
    """A band ends where the level falls more steeply than any sound's. A fifth less is narrower."""


class Geometry:
    """Misfits are shares of a typical delay or, for directions, about radians."""

    FITS, CONTRADICTS, WRONG_RECORDING, MAX_MISFIT = 0.15, 0.3, 0.4, 0.5
    """Echoes alone stay below the first. The last keeps one bad recording from deciding."""
    MIN_BIAS, COST_OF_A_SHIFT = 0.12, 0.02
    """Labels are read in another way only if they err by 7°, and an offset must earn its place."""
    TOO_LONG, TOO_SHORT, TOO_SHORT_WITHOUT_LABELS = 1.12, 0.78, 0.6
    """Delays against the array's. A source above it shortens them too, so more is allowed there."""
    FULL_SEARCH_MICROPHONES = 7
    """Up to this many, all orders of the channels are quick to try."""
    MIN_SPREAD, BENT_LINE = 0.12, 0.12
    """Width against length: labels must span this, and fitted positions within it are a line."""
