"""The sizes of the paper's networks. kernels.c is compiled with these."""

from vaessl.engine.spectra.stft import BINS, WINDOW_FRAMES

IMAGE_SHAPE = (WINDOW_FRAMES, BINS)
CHANNELS = 8
POOLED_SHAPE = (WINDOW_FRAMES // 4, BINS // 4, CHANNELS)
FEATURES = WINDOW_FRAMES * BINS * CHANNELS // 16
HIDDEN = 200
LATENT = 2
