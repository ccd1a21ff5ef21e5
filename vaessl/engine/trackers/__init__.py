"""From each window's map to the azimuth and elevation of each source."""
