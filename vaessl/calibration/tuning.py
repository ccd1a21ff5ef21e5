"""The values that calibration is tuned by. A name ends in its unit, where it has one.

The last guards of `Calibration` were settled with `respeaker` and `wildlife` in view.
"""


class Calibration:
    """Of the array's response, from audio with or without labels."""

    SEGMENT_STRIDES, LEAST_SHARE = 6, 0.25
    """0.8 s, in which a talker seldom moves. Below this share of the usual weight it is a pause."""
    SAME_PLACE, MOST_PLACES = 0.05, 200
    """Segments whose delays differ by less than this share of the longest have the same echoes.
    The second bounds the time."""
    ONE_SOURCE = 0.95
    """A segment's correlation peak against those of its windows. One talker gives 0.99, and several
    at once 0.8 to 0.97. Their mixture would pass for a direction between them."""
    SAME_DIRECTION, LEAST_DIRECTIONS = 0.15, 8
    """The first is a share of the longest delay, of about 9°. Fewer do not determine a response."""
    LEAST_DIRECT = 0.7
    """Of a typical labelled sum, that one delay a pair must explain. Steady noise in a live room
    gives 0.6, and its echoes would pass for a smaller array. A head gives 0.8 to 0.9."""
    LEAST_MISFIT = 0.01
    """No sound is believed to fit more closely, which would make one place outweigh all others."""
    LABEL_DEG, ELEVATION_DEG = 1.0, 25.0
    """Standard deviations: of a label's error, and of a source's height."""
    BAND_EDGES_HZ = 1000, 2000, 4000, 8000
    """Phase wraps, so the fit begins with the longest waves."""
    SPREADS = (0.1,), (0.015, 0.05), (1e-5, 5e-5), (0.05, 0.2), (0.02, 0.06, 0.2)
    """The priors' standard deviations to choose from, besides 0: of the scale, the positions as a
    share of the aperture, the delays in seconds, and the phases and the residual in radians."""
    NATS_FOR_A_PART = 5
    """The odds against each departure from the stated array."""
    HEARD_WITHIN_DEG, UNHEARD_ERROR_DEG = 20, 3.0
    """Further than the first from any source, the response may be out by the second, unnoticed."""
    DELAY_ERROR = 0.025
    """The share of a delay that a smooth response misses. Near a line's ends it is many degrees."""
    HELD_OUT_SHARE = 0.2
    """Of the unlabelled audio: its end, on which a fit to the rest is scored."""
