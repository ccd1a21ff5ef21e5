"""Running cells, alike for `train`, `evaluate` and sweeps: on workers, resumably, into MLflow."""
