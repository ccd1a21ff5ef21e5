"""The values that `vae-ssl-circular` is tuned by. A name ends in its unit, where it has one."""


class Fingerprints:
    """What `vae-ssl-circular` adds to the direct sound's map, at its labelled positions."""

    MIN_LEAD_NATS, MAX_NATS = 6, 4
    """One must lead all other places by the first, and adds at most the second, so that another
    room costs little."""
    LEAST_SHARE = 0.5
    """Of the unlabelled audio, that must come from labelled positions for one to count beside
    onsets. Talkers who mostly stand elsewhere would only be pulled towards a label."""
    AGREES_DEG = 10
    """Where there are onsets, the direct sound must come from this near, or a fan might win."""
    MATCHED_EVERY_WINDOWS = 4
    """A source that has one stands still, and matching costs as much as the mask."""
