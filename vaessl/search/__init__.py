"""Sweeps: grids and searches of cells, resumable, on local workers or a Dask cluster."""

from vaessl.search.driver import SweepResult, run_sweep
from vaessl.search.spec import Sweep, load_sweep

__all__ = ["Sweep", "SweepResult", "load_sweep", "run_sweep"]
