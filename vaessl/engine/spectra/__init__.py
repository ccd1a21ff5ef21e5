"""From samples to the STFT, and to the windows of RTF frames that methods see."""
