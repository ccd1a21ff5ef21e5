"""A semi-supervised VAE whose likelihood knows that phase lies on a circle."""
