"""Every value that the engine is tuned by, stage by stage.

A name ends in its unit, where it has one. A window is 32 frames of 8 ms; a new one starts every
stride, which is 16 frames or 0.128 s. docs/methods.md says on what data they were chosen.
"""

import math
from typing import NamedTuple

ENGINE_REVISION = 11
"""Raised whenever a change here or in the engine alters any track, so that sweeps score again."""


class Files:
    """A stream differs only in having blocks of one stride, and no look-ahead."""

    BLOCK_STRIDES = 8
    """Their spectra stay in the cache, and end where the background is renewed."""
    BLOCK_WINDOWS = 64
    """After the mask, a window is far smaller, and so many hide the cost of each NumPy call."""
    LOOKAHEAD_WINDOWS = 32
    """4 s. Later sound says little more of where a talker was."""
    MOST_WAITING_WINDOWS = 1024
    """2 minutes. A tracker looks ahead in windows of its own kind, which may never come."""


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
    BELOW_HZ, TIMES_THE_REST = 70, 3
    """An offset, and mains hum at 50 or 60 Hz. With this much more power than all else, its
    leakage through the taper outweighs a source."""
    DOUBLED_BELOW_HZ, DOUBLED_TIMES_THE_REST = 130, 100
    """Transformers and lamps hum at twice the mains. Deep voices lie there too, but never alone."""
    TESTED_EVERY_STRIDES = 8
    """In a stream. Hum that starts is removed within a second."""


class GateTuning:
    MIN_COHERENCE = 0.05
    """Mean over the bins. Independent noise in two channels gives 0.033 ± 0.003."""
    MIN_WEIGHTED_COHERENCE = 0.5
    """By energy, which finds a sound that fills few bins or frames. Noise gives about 0.16."""
    TIMES_CHANCE, MIN_EVENNESS, APART_BINS = 1.2, 0.6, 3
    """A frame or two of any noise would pass that, so a sound must also last longer than chance,
    or its phase must turn evenly between bins that lie beyond each other's leakage."""
    LOWEST_BIN = 3
    """Rumble is coherent, and fills those below."""
    MAX_BELOW_PEAK_DB = 30
    """Of a brief sound, plain methods hear only the points this near its peak, and not the hiss."""
    PEAKY_DB, FILLED_ABOVE_MEDIAN_DB, FILLED_BELOW_PEAK_DB = 15, 6, 38
    """A spectrum may be narrow if its peak is this far over its median. A bin counts as filled if
    it is clear of both the noise and the taper's sidelobes."""
    NARROW_BINS, WIDE_BINS, NARROW_CONFIDENCE = 6, 14, 0.1
    """A tone fills 5 bins, and its phase fits many directions. From 900 Hz on, a band fits one."""


class ActivityTuning:
    NATS_FOR_A_MISS = 1
    """Added to the head's odds of a transient. A miss is final, but a report can be doubted. In a
    chosen band a steady source gets it too, since so few bins give its map only a low peak."""
    START_NATS, STOP_NATS, MOST_NATS_AGAINST = 1.5, 4.5, 1
    """The costs of a change of state, and the most that one window counts against a source. A
    clear source is thus held for half a second, which joins syllables and words."""
    WEIGHT_EXPONENT = 2
    """A map's weight is the probability that its peak is right, to this power. A voice in a crowd
    repeats its wrong peak for many windows, so doubt must count for more than once."""
    LEAD_WINDOWS = 3
    """In a file a source is reported this early, since speech begins softly."""
    LASTING_WINDOWS = 8
    """Once a steady source has lasted this long, it is taken to go on beneath the talkers."""


class UnmaskedPhase:
    """The map of a window's plain mean phasors, for sounds that the mask takes for background."""

    NATS_A_BIN, EXPONENT = 6.0, 6
    """A bin's weight is the first, times its coherence to the power of the second. So the map
    counts only where there are few echoes to bias it."""
    DOUBT_EXPONENT = 5
    """Beside a transient it counts by the chance that the mask's peak is wrong, to this power."""
    MOST_NATS = 12
    """Less than the mask gives for a sound that it hears clearly."""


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

    OF_A_PLANE = ((0, 0.5), (16, 0.3), (28, 0.13), (45, 0.07), (90, 0.001))
    """Talkers stand at or a little above an array on a table."""
    OF_A_SOLID = tuple(
        (up, math.exp(-abs(up) / (20 if up > 0 else 10) - 8 * (not -30 < up < 50)) / 6)
        for up in (*range(-85, -25, 10), *range(-25, 46, 5), *range(55, 86, 10), 90)
    )
    """Finer, since a solid array turns a wrong elevation into a wrong azimuth. Steep sources are
    rare, or in a housing the echo of the floor or the ceiling would pass for one."""
    STEEP_NATS_OF_A_STEP = 5
    """The most that any elevation costs in a time step of several sources."""
    DIRECTIONS_A_BEAMWIDTH = 1.5
    """More are put between those, and between whole degrees of azimuth, until it has this many."""
    STEP_OF_AN_OBLONG_DEG = 4
    """The most for a flat array that is nearly a line. A ring needs no such limit."""
    STEPS_A_BEAMWIDTH = 3
    """Of the fine scan at one azimuth. It is interpolated between them."""
    DEG_A_NAT = 30
    """Sources are likelier near the level. It decides where the sound says little."""
    MIRROR_IMAGE_NATS = 4
    """Against the side below a flat array that is tilted."""
    TEMPERING = 0.5
    """Nearby windows repeat the same echoes of the floor and the ceiling."""


class RigidSphere:
    """The housing that is allowed for: an array is also steered as if on a rigid sphere."""

    MOST_RADIUS_M, ODDS = 0.12, 0.1
    """About a robot's head; and against free air, in each window."""
    LEAST_FLAT_RADIUS_M = 0.06
    """A smaller flat array is mostly a ring, whose azimuths a housing hardly moves."""
    LONGEST_DELAY = 1.5
    """Against free air. Long waves take this much longer from one ear to the other."""
    HEAD_ERROR_DEG = 3.0
    """A real head is no sphere, and bends each direction in a way that only labels can show."""
    LOWEST_DEG, HIGHEST_DEG = -30, 50
    """Steeper sources are rare, and each elevation costs time."""


class NearField:
    NEAREST_M, NEAREST_APERTURES = 1.2, 2
    """Sources are steered for from this far on."""
    STEP_S, MOST_STEPS = 3e-5, 3
    """The bulge from one distance to the next: a quarter of a period at 8 kHz. Arrays of up to
    30 cm need none. Each step costs as much as the plane wave."""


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
    MOTION_WITH_LOOKAHEAD = MOTION._replace(starts=1e-4, jumps=1e-12)
    """Later windows will bear a true change out, so an echo or a shout need not pass for one. A
    voice that cuts in without a pause takes over if it lasts about 0.6 s."""
    HALVES_OF_A_LIVE_WINDOW = 5 / 8, 11 / 8
    """Their weights. The mask's last three frames are not ready, and this restores the centre."""
    SHARPENING = 1.4
    """The maps are tempered for a source that never moves, which is too cautious for a chain."""
    LEAST_LIKELIHOOD, CLEAR_NATS = 1e-6, 100
    """No single window may rule an azimuth out, since it may have heard something else. One whose
    peak is beyond the second may come nearer to it, or a slam would lose to its own echoes."""
    REPLACED_IN_A_PAUSE = 0.5
    """After one, the next to speak is as likely somebody else."""
    SECTOR_REACH_DEG = 30
    """Windows this near the commonest direction outvote the others on a file's azimuth."""
    NEARBY_WINDOWS = 9
    """The tracker's certainty rests on about a second, since more would only repeat the echoes."""
    REACH_WINDOWS = 16
    """2 s, up to which a source's other windows have a say in its elevation and its confidence."""
    TOLERANCE_DEG = 5
    """A confidence is the probability of being this near."""


class Births(NamedTuple):
    nats: float
    memory: float
    """Unexplained sound that founds a source, and the share of it that lasts a stride."""
    echo_nats: float
    """Taken off that for each time step of the most heard source, whose echoes grow with it."""


class Association:
    STEP_FRAMES = 2
    """Talkers seldom begin a sound within the same 16 ms."""
    SHARPENING = 4.0
    """The mask is trained on whole windows, and is too cautious for one time step. A higher value
    misses fewer of three talkers, and reports more voices of a crowd."""
    MOTION = Tracking.MOTION._replace(jumps=0)
    """Sound from elsewhere founds a new source."""
    APART_DEG = 12
    """Sources that are closer than this are taken for one."""
    ODDS, ODDS_AGAINST_NEWCOMER = 1.5, 10.0
    """That a time step is a given source's, against anywhere. Echoes must not start sources."""
    TEMPERING = 0.5
    """Each time step lies in two windows."""
    BIRTHS = Births(7.0, 0.9, 0.3)
    BIRTHS_WITH_LOOKAHEAD = Births(10.0, 0.97, 0.6)
    """A file can wait to tell a talker from an echo, since their first words are heard again."""
    BIRTH_IN_SILENCE_NATS = 7.0
    """Out of silence, a sound is nobody's echo, and may be as brief as a clap."""
    HEARD_NATS, RETURN_NATS, SURE_NATS = 0.5, 2.0, 6.0
    """To go on being heard, to be heard after a pause, and to reach 63 % of the confidence."""
    HOLD_WINDOWS, LEAD_WINDOWS = 3, 1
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
