from .cli.sweep import run_script as run_script
from .core.errors import InputError as InputError
from .core.errors import InputWarning as InputWarning
from .core.errors import MethodError as MethodError
from .methods.locating.live import Estimate as Estimate
from .methods.locating.offline import Source as Source
from .methods.locating.offline import Track as Track
from .methods.paper.objective import M2 as M2
from .methods.plugins.interface import AudioMethod as AudioMethod
from .methods.plugins.interface import Clips as Clips
from .methods.plugins.interface import Method as Method
from .methods.plugins.interface import Windows as Windows
from .simulation.scenarios.loading import load_scenario as load_scenario
from .simulation.scenarios.loading import recordings_scenario as recordings_scenario
from .tracking.connection import tracking_uri as tracking_uri
from .workflows.evaluate import evaluate as evaluate
from .workflows.listen import listen as listen
from .workflows.locate import locate as locate
from .workflows.notebook import generate_phase as generate_phase
from .workflows.notebook import load_model as load_model
from .workflows.notebook import load_windows as load_windows
from .workflows.report import report as report
from .workflows.running import RunResult as RunResult
from .workflows.suggest import suggest as suggest
from .workflows.train import train as train

__version__: str
