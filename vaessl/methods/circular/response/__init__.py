"""The array's response, and its self-calibration from audio with or without labels."""
