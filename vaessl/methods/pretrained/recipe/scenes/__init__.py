"""The simulator that the shipped weights learn from. They are tested on another, `simulation/`."""
