"""Learning an array's response from audio, with or without labels."""
