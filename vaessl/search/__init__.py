"""Sweeps: grids and searches of cells, resumable, on local workers or a Dask cluster."""

from typing import TYPE_CHECKING

from vaessl.lazy import lazy_exports

if TYPE_CHECKING:
    from vaessl.search.driver import SweepResult, run_sweep
    from vaessl.search.spec import Sweep, load_sweep

__all__ = ["Sweep", "SweepResult", "load_sweep", "run_sweep"]
# Workers import this package too, and need neither MLflow nor Optuna.
_HOMES = {"Sweep": "spec", "SweepResult": "driver", "load_sweep": "spec", "run_sweep": "driver"}
__getattr__ = lazy_exports(__name__, _HOMES)
