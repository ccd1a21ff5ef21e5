"""A scenario's cases as windows: checked, stored, and split for a run."""
