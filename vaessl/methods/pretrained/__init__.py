"""A small network that learned in simulation which time-frequency points to trust."""
