"""What all else rests on: arrays, angles, tracks and errors."""
