"""The values that the checks are tuned by. A name ends in its unit, where it has one."""


class MonitorTuning:
    SEGMENT_FRAMES = 512
    """4 s, which hold enough onsets for a clear delay."""
    FIRST_LIVE_FRAMES = 128
    """A stream's first check comes after a second."""
    ADJACENT_SEGMENTS, LATE_SEGMENT_FRAMES = 8, 128
    """After half a minute, one second in four is enough, and hours cost little."""
    LIVE_SEGMENTS = 3
    """So that memory stays flat, a stream is judged by its latest, and by as many before them that
    had a direction. Those carry a fault through a pause."""
    FAULTY_SEGMENTS, LONGEST_GUESS_S = 2, 8
    """A fault that begins must show in this many, and may have begun this long before the first."""
    SPOIL_THE_DELAYS = ("dead", "copied", "inverted", "order", "shape", "swapped", "late", "clock")
    FACTOR_OF_A_FAULT, FACTOR_OF_A_NARROWER_BAND = 0.25, 0.7
    """Of the confidence. After those faults the azimuth may be anything."""


class Delays:
    """Of a segment's GCC-PHAT. Chance is the spread for two channels that share nothing."""

    UPSAMPLING = 8
    """Lags of 2.7 mm, between which a parabola fits."""
    SIGNIFICANT, CLEAR = 6.0, 4.5
    """Times chance: for two channels to share a sound, and for every pair to give a delay."""
    MIN_CORRELATION = 0.2
    """Below it, the peak is as likely an echo's."""
    BEYOND_CHANCE = 2.0
    """By this much, free delays must fit better than the array, to count."""
    EXPLAINED = 0.85
    """A direction that reaches this share of the correlations' peaks fits as well as any delays."""
    AGREEMENT_LAGS, AGREEMENT_SHARE = 1.5, 0.05
    """The pairs of one wavefront agree within this, plus this share of the longest delay."""
    MOST_GAIN = 10
    """In power, by which channels are levelled. More would amplify a dead one's hiss."""


class Channels:
    QUIET_DB = 15
    """A head shades one ear by up to about 13 dB."""
    COPY_RESIDUAL = 1e-4
    """Two microphones' own noise leaves more of the power unexplained; dither does not."""
    NO_DELAY_S = 2e-5
    """A third of a sample: two channels may then sound the same without being copies."""
    CLIPPED_SHARE = 0.001
    """Of the samples."""
    INVERTED_RATIO = 1.3
    """A correlation's trough against its peak. A narrow band makes the two nearly equal."""
    UNSHADED_HZ, GAIN_DB = 400, 4.5
    """Gains are compared below where a housing casts a shadow; sources alone vary them by less."""
    CLIFF_DB, CLIFF_BINS, BAND_SHARE = 18, 8, 0.8
    """A band ends where the level falls more steeply than any sound's. A fifth less is narrower."""


class Geometry:
    """Misfits are shares of a typical delay or, for directions, about radians."""

    FITS, CONTRADICTS, MAX_MISFIT = 0.15, 0.3, 0.5
    """Echoes alone stay below the first. The last keeps one bad recording from deciding."""
    TIMES_THE_USUAL, WRONG_RECORDING = 6, (0.4, 0.8)
    """A recording is wrong at so many times the median misfit of its set, within these bounds."""
    MIN_BIAS, COST_OF_A_SHIFT = 0.12, 0.02
    """Labels are read in another way only if they err by 7°, and an offset must earn its place."""
    TOO_LONG, TOO_SHORT, TOO_SHORT_WITHOUT_LABELS = 1.12, 0.78, 0.6
    """Delays against the array's. A source above it shortens them too, so more is allowed there."""
    LONGEST_IN_A_HOUSING, FAR_TOO_LONG, NO_DELAY = 1.7, 3, 0.1
    """Likewise. Beyond the second, nobody has measured wrongly: a channel is late."""
    MOST_BULGE = 0.15
    """Of a line's length. A source that is as near as the line is long gives 0.12."""
    LEARNED_LATE_S = 3e-4
    """A channel that is later than this is beyond what a response can learn."""
    LATE_SHARE = 0.75
    """Of the recordings, in which a channel must seem that late for training to be refused."""
    APART_DEG = 30
    """Sounds that differ by this are from two places."""
    ALL_ROUND_GAP_DEG = 60
    """Sources with no wider gap between them are enough to show the centre of their circle."""
    REPEATED_ONSETS = 3
    """Advice needs sound in this many strides. A clap or a syllable fills one or two."""
    FULL_SEARCH_MICROPHONES = 7
    """Up to this many, all orders of the channels are quick to try."""
    MIN_SPREAD, BENT_LINE = 0.12, 0.12
    """Width against length: labels must span this, and fitted positions within it are a line."""
