"""From masked cross-spectra and steering vectors to a likelihood map of the azimuth."""
