"""Sweeps: grids and searches of cells, resumable, on local workers or a Dask cluster."""

import lazy_loader

# Workers import this package too, and need neither MLflow nor Optuna.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
