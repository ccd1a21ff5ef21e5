"""Audio that is still arriving: pipes, raw samples and devices."""
