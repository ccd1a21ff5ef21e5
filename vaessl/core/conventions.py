"""Constants shared by everything that touches audio."""

SAMPLE_RATE_HZ = 16_000
SPEED_OF_SOUND_M_S = 343.0
MAX_SOURCES = 8
TIME_TOLERANCE_S = 0.5
"""Times are rounded, or dragged in an editor, and so may pass either end of the audio by this."""
UNTRAINED_STEP_DEG = 1
"""Of the azimuths that a method without labels chooses from, in a recording."""
LABEL_STEP_DEG = 5
"""Of the azimuths that windows are labelled with, where sources move or stand anywhere."""
FIGURE_CREATOR = "vaessl, with Matplotlib"
"""In the metadata of a figure, by which a command knows its own."""
