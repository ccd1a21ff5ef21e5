"""Constants shared by everything that touches audio.

Azimuth is in degrees from broadside, −90 to 90, positive towards the second microphone.
"""

SAMPLE_RATE_HZ = 16_000
SPEED_OF_SOUND_M_S = 343.0
