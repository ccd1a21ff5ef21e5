"""The values that calibration is tuned by. A name ends in its unit, where it has one."""


class Segments:
    STRIDES, LEAST_SHARE = 6, 0.25
    """0.8 s, in which a talker seldom moves. Below this share of the usual weight it is a pause."""
    SAME_PLACE, MOST_PLACES = 0.05, 100
    """Segments whose delays differ by less than this share of the longest have the same echoes.
    The second bounds the time."""
    ONE_SOURCE = 0.95
    """A segment's correlation peak against those of its windows. One talker gives 0.99, and several
    at once 0.8 to 0.97. Their mixture would pass for a direction between them."""
    LEAST_IN_ONSETS = 0.02
    """Of a window's energy. Speech has 0.02 to 0.15, and a buzz that wavers has under 0.015."""
    LEAST_DIRECT = 0.7
    """Of a typical labelled sum, that one delay a pair must explain. Steady noise in a live room
    gives 0.6, and its echoes would pass for a smaller array. A head gives 0.8 to 0.9."""


class Likelihood:
    TEMPERING = 0.5
    """An early echo turns many neighbouring bins alike, so each counts as only this much."""
    ALIKE_PLACES = 30
    """All places share one room, so however many there are, they count as at most this many."""
    LEAST_MISFIT = 0.01
    """No sound is believed to fit more closely, which would make one place outweigh all others."""
    SHADOW_SHARE = 0.7
    """Of a housing's shadow, that echoes and noise leave in the masked levels."""
    LEVELS_A_PAIR, LEAST_LEVEL_MISFIT = 8, 0.002
    """How many independent levels a pair gives at a place, and their least variance, in nepers²."""


class Priors:
    LABEL_DEG, ELEVATION_DEG = 1.0, 25.0
    """Scales: of a label's error, and of a source's height."""
    FREEDOM = 4
    """Their degrees, in Student's t. Its long tails keep one wrong label from turning the array."""
    SPREADS = (0.1,), (0.015, 0.05), (1e-5, 6e-5), (0.05, 0.2), (0.02, 0.06, 0.2), (5.0, 30.0)
    """The standard deviations to choose from, besides 0: of the scale, the positions as a share of
    the aperture, the delays in seconds, the phases and the residual in radians, and the turn."""
    SCALE_OF_A_HOUSING, SCALE_OF_A_HEADS_SHAPE = 0.05, 0.17
    """A real head departs most from a sphere at its sides, which passes for a size that is larger
    by up to the second. Without labels, a scale is believed the less, the further below that."""
    USUAL_SCALE_OF_A_HEAD = -0.02
    """What is believed instead, since a sphere of a real head's width gives too small angles."""
    NATS_AGAINST = 4, 10, 4, 6, 4, 0
    """The odds against each of those. Echoes pass most easily for positions and phases. An array
    that is set by eye is as likely turned as not."""
    SPANS_DEG = 11, 19, 32, 54
    """Of a line on a body: from its middle to an end, as seen from the body's centre."""


class Surfaces:
    NATS_AGAINST = 4
    REFLECTION = 0.7
    """In amplitude, of what the mask takes for direct sound."""
    FURTHEST_M = 0.3
    """The echo of one that is further changes so fast with frequency that it averages out."""


class Fitting:
    BAND_EDGES_HZ = 1000, 2000, 4000, 8000
    """Phase wraps, so the fit begins with the longest waves."""
    LEAST_PLACES = 3
    """With fewer, none can be spared to check a fit."""
    LEAST_DEPARTURE_DEG = 0.5
    """Delays that differ from the stated ones by less than such a turn would give are as stated."""
    MOST_CHANCE_AS_STATED = 0.1
    """While the stated array is likelier than this, it is kept."""
    LIKELY, CERTAIN = 0.5, 0.95
    """The probabilities from which a finding is mentioned, and from which it is relied on."""
    MANY_PLACES = 16
    """With fewer, a pair's delays that reach past one end may as well be those of a head."""
    LEAST_WINDOWS = 16
    """Of a label that is to shape a remainder or cast doubt. Fewer may hold just a pause."""
    FOLDS = 4
    """Of the places, which are held out in turn."""
    END_OF_A_LINE_DEG = 80
    """Any delay that is too long is put at the end, so a label beyond this tells against no fit."""


class Remainders:
    WIDTH_DEG, NOISE_SHARES = 20, (0.3, 0.03)
    """The kernel's length, and the variance of a label against the device's: in a room, or not."""
    LONGEST_S, FAVOUR = 4e-4, 0.3
    """The delay that a housing may add. The longest must fit better by this share than none."""
    SMOOTHED_BINS = 4
    """An echo from 0.5 m further turns the phase right round within three times this."""
    ABOUT_LEVEL_DEG = 20
    """Echoes and housings raise a level source by up to this, for a flat array."""
    NEIGHBOUR_DEG = 50
    """A label can check a remainder if it has another within this."""


class Uncertainty:
    ECHO_DEG, WRONG_LABEL_DEG = 2.5, 10
    """Echoes let a model miss a label by the first. None counts for more than the second."""
    HEARD_WITHIN_DEG, UNHEARD_ERROR_DEG = 20, 4.0
    """Further than the first from any source, the response may be out by the second, unnoticed."""
