"""One worker for the built-in methods of all tests, since a new one takes seconds to load torch.

Users' methods, and commands that run as processes of their own, still start their own workers.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from vaessl.experiments.runner import workers

_spare = []


@dataclass
class _InThisFolder:
    task: object
    folder: Path
    variables: dict

    def __getattr__(self, name):
        return getattr(object.__getattribute__(self, "task"), name)

    def do(self, *arguments):
        os.chdir(self.folder)
        os.environ.clear()
        os.environ.update(self.variables)
        self.task.do(*arguments)


class _Shared(workers.Process):
    def events(self, task, dataset):
        return super().events(_InThisFolder(task, Path.cwd(), dict(os.environ)), dataset)


def share_a_worker(patch):
    def new(self, owner, methods=()):
        if owner:
            return workers.Process(self._variables, methods)
        return _spare.pop() if _spare and _spare[-1].is_alive else _Shared(self._variables, methods)

    def retire(self, process):
        if isinstance(process, _Shared) and not (process.owner or _spare):
            process.owner = ""
            _spare.append(process)
        else:
            process.close()

    patch.setattr(workers.LocalWorkers, "_new", new)
    patch.setattr(workers.LocalWorkers, "_retire", retire)
