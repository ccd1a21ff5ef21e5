"""The paper's two networks, VAE-SSL and the CNN, with its objective and two recipes."""
