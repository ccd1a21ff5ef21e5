"""From audio to RTF frames, their store, and the windows that methods see."""
