"""Whether a window holds a source, for the engine, the training data and the checks alike."""
