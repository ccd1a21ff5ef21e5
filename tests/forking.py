"""Python programs as real processes, forked from one that has loaded the large libraries.

That saves each about four seconds. vaessl itself is loaded anew. A test of what a program loads, or
of variables that a library reads as it loads, needs `run` or `background` of support.py instead.
"""

import multiprocessing
import os
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_LIBRARIES = """torch mlflow.pyfunc mlflow.store.tracking.sqlalchemy_store optuna matplotlib.figure
pyroomacoustics zarr"""
_context.set_forkserver_preload(_LIBRARIES.split())


class _Program(_context.Process):
    """With the few methods of `Popen` that tests call."""

    def __init__(self, command, outputs, cwd=".", **variables):
        super().__init__()
        self.command, self.folder = list(map(str, command)), Path(cwd).absolute()
        self.outputs, self.variables = outputs, os.environ | variables
        for output in outputs:
            output.touch()  # A test may read it before the program has started.

    def run(self):
        os.setsid()
        os.chdir(self.folder)
        os.environ.clear()
        os.environ.update(self.variables)
        for number, output in enumerate(self.outputs, 1):
            os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), number)
        name, *arguments = self.command
        script = shutil.which(name, path=Path(sys.executable).parent) or name
        sys.argv = [script, *arguments]
        given = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        sys.path[:0] = [str(Path(script).parent), *given]
        runpy.run_path(script, run_name="__main__")

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout):
        self.join(timeout)
        return self.exitcode


@contextmanager
def _started(program):
    program.start()
    try:
        yield program
    finally:
        with suppress(ProcessLookupError):
            os.killpg(program.pid, signal.SIGKILL)
        program.kill()
        program.join()


def forked(*command, **options):
    """`command` begins with a script, or with "vaessl"."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "errors")
        with _started(_Program(command, outputs, **options)) as program:
            code = program.wait(600)
        return subprocess.CompletedProcess(command, code, *(file.read_text() for file in outputs))


def forked_in_background(*command):
    return _started(_Program(command, [Path("background.log").absolute()] * 2))
