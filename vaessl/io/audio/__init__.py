"""Audio files: decoding them, whatever their headers say, and choosing their channels."""
