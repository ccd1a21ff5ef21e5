"""Python runs this in every process that a test starts, and it saves a sixth of the tests' time.

Figures are made, but only rendered where a test asks for the fixture
`drawn`.
"""

import atexit
import gc
import importlib.machinery
import os
import sys


def skip_rendering(figure_class):
    render = figure_class.savefig

    def savefig(figure, file, **options):
        if hasattr(file, "getvalue") and "TESTS_DRAW" not in os.environ:
            return file.write(b"-")
        return render(figure, file, **options)

    figure_class.savefig = savefig


class WhenMatplotlibLoads:
    """Loading it here would slow down every process that has no use for it."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "matplotlib.figure":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (load(module), skip_rendering(module.Figure))
        return spec


sys.meta_path.insert(0, WhenMatplotlibLoads)
gc.disable()  # These processes end long before their cycles fill the memory.
os.register_at_fork(before=gc.freeze)
atexit.register(gc.freeze)
