"""From a case to audio: simulated rooms, measured responses and recordings."""
