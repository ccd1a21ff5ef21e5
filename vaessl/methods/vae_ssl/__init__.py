"""VAE-SSL as in the paper: its networks, its objective and its two recipes."""
