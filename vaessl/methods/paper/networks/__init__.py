"""The paper's convolutional networks, which VAE-SSL and the CNN share."""
