"""A small mask network, which learned in simulation which points hold the direct sound."""
