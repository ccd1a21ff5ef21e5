"""How far each source's azimuth can be trusted."""
