"""Where things are: angles, and the microphones of an array."""
