"""Sound source localization with a microphone array and very few labels.

The names in `__all__` here and in `vaessl.search` are the public interface. The rest may change.
"""

from typing import TYPE_CHECKING

from vaessl.core.errors import InputError, InputWarning, MethodError
from vaessl.lazy import lazy_exports

if TYPE_CHECKING:
    from vaessl.cli.sweep import run_script
    from vaessl.methods.locating.live import Estimate
    from vaessl.methods.locating.offline import Source, Track
    from vaessl.methods.plugins.clips import Clips
    from vaessl.methods.plugins.interface import AudioMethod, Method, Windows
    from vaessl.simulation.scenarios.loading import load_scenario, recordings_scenario
    from vaessl.tracking.connection import tracking_uri
    from vaessl.workflows.evaluate import evaluate
    from vaessl.workflows.listen import listen
    from vaessl.workflows.locate import generate_phase, locate
    from vaessl.workflows.report import report
    from vaessl.workflows.running import RunResult
    from vaessl.workflows.train import train

__version__ = "0.1.0"
__all__ = [
    "AudioMethod",
    "Clips",
    "Estimate",
    "InputError",
    "InputWarning",
    "Method",
    "MethodError",
    "RunResult",
    "Source",
    "Track",
    "Windows",
    "evaluate",
    "generate_phase",
    "listen",
    "load_scenario",
    "locate",
    "recordings_scenario",
    "report",
    "run_script",
    "tracking_uri",
    "train",
]
_HOMES = {
    "AudioMethod": "methods.plugins.interface",
    "Clips": "methods.plugins.clips",
    "Estimate": "methods.locating.live",
    "Method": "methods.plugins.interface",
    "RunResult": "workflows.running",
    "Source": "methods.locating.offline",
    "Track": "methods.locating.offline",
    "Windows": "methods.plugins.interface",
    "evaluate": "workflows.evaluate",
    "generate_phase": "workflows.locate",
    "listen": "workflows.listen",
    "load_scenario": "simulation.scenarios.loading",
    "locate": "workflows.locate",
    "recordings_scenario": "simulation.scenarios.loading",
    "report": "workflows.report",
    "run_script": "cli.sweep",
    "tracking_uri": "tracking.connection",
    "train": "workflows.train",
}
__getattr__ = lazy_exports(__name__, _HOMES)
