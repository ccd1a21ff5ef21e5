"""A worker's process. Tasks come by standard input, and events leave by standard output."""

import faulthandler
import logging
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
import warnings
from typing import Any, BinaryIO

from vaessl.core.errors import InputError, InputWarning
from vaessl.core.resources import tune_memory
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.runner.keeping import Uses
from vaessl.experiments.runner.tasks import Allowance, Event, Failed, Said, Stepped, Task
from vaessl.methods.plugins.loading import libraries_of, place_of, used_by
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.registry import method_type


class _Events(logging.Handler):
    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__()
        self._pipe = pipe
        # They wait for the next event, since a thread or a fork must not write into the pipe.
        self.said = list[Said]()

    def emit(self, record: logging.LogRecord) -> None:
        self.said.append(Said(record.getMessage(), is_warning=False))

    def send(self, event: Event | None) -> None:
        said, self.said = self.said, []
        try:
            self._pipe.write(b"".join(map(pickle.dumps, [*said, event])))
            self._pipe.flush()
        except BrokenPipeError:
            _leave()


def _leave() -> None:
    """The pipes end with the driver, and then so do this process and any that it has started."""
    if os.name == "posix":
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _do(task: Task, dataset: Dataset, events: _Events) -> None:
    method = task.cell.method

    def tell(event: Event) -> None:
        if isinstance(method, OwnMethod) and not isinstance(event, Allowance | Stepped):
            events.send(Uses(used_by(method), libraries_of(method)))
        events.send(event)

    try:
        if method:
            method_type(method)  # Importing it is not counted against its time.
        task.do(dataset, tell)
    except (InputError, FloatingPointError) as error:
        is_bad_input = isinstance(error, InputError) and not isinstance(method, OwnMethod)
        tell(Failed(str(error), is_bad_input=is_bad_input))
    except BaseException as error:
        cause = f"{place_of(error, method)}: {type(error).__name__}: {error}"
        tell(Failed(cause, traceback.format_exc()))
    events.send(None)


def _receive(pipe: BinaryIO, tasks: "queue.SimpleQueue[tuple[Task, Dataset | None]]") -> None:
    try:
        while True:
            tasks.put(pickle.load(pipe))
    except (EOFError, pickle.UnpicklingError):
        pass
    except Exception:
        traceback.print_exc()
    _leave()


def serve(methods: list[str]) -> None:
    """It loads the `methods` while it waits for its first task."""
    pipe, events = os.fdopen(os.dup(0), "rb"), _Events(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What a method prints goes to errors.
    faulthandler.enable()
    tune_memory()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if category is InputWarning:
            events.said.append(Said(str(message), is_warning=True))
        else:
            usual(message, category, *where)

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.simplefilter("always", InputWarning)
    logging.getLogger("vaessl").addHandler(events)
    logging.getLogger("vaessl").setLevel(logging.INFO)
    for method in methods:
        method_type(method)
    tasks, dataset = queue.SimpleQueue[tuple[Task, Dataset | None]](), None
    threading.Thread(target=_receive, args=(pipe, tasks), daemon=True).start()
    while True:
        task, sent = tasks.get()
        dataset = sent or dataset
        assert dataset is not None
        _do(task, dataset, events)


if __name__ == "__main__":
    names, sys.argv[1:] = sys.argv[1:], []  # A user's module may read the arguments.
    serve(names)
