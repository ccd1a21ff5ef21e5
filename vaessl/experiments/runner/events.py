"""What a worker tells the driver while it does a task."""

from collections.abc import Callable
from typing import NamedTuple

from vaessl.experiments.runner.keeping import Work
from vaessl.experiments.scoring.estimating import Estimated
from vaessl.methods.plugins.dependencies import Used
from vaessl.tracking.records import CurvePoint, Outcome


class Allowance(NamedTuple):
    """From now on, it has hung if this long passes between two events."""

    seconds: float
    doing: str


class Said(NamedTuple):
    text: str
    is_warning: bool


class Uses(NamedTuple):
    """All that a user's method has used so far. It comes before the result that rests on it."""

    files: Used
    libraries: list[str]


class Stepped(NamedTuple):
    point: CurvePoint
    steps: int


class Heard(NamedTuple):
    case: str
    number: int
    estimated: Estimated


class Failed(NamedTuple):
    cause: str
    traceback: str = ""
    is_bad_input: bool = False
    """Whether the input is at fault, and not the method."""
    is_lost: bool = False
    """Whether the process died, which may be no fault of the method's."""


Event = Allowance | Said | Uses | Stepped | Work | Heard | Outcome | Failed
"""`Work` is a checkpoint or a finished fit, and an `Outcome` holds the scores."""
Tell = Callable[[Event], None]
