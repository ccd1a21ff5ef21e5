"""Label files, in our own layout and in those of other tools."""
