"""A logged model's `vaessl/__init__.py`. It unpacks the real package, and gives way to that."""

import atexit
import importlib
import shutil
import sys
import tempfile
from pathlib import Path

ARCHIVE = "source.tar.xz"

if __name__ == "vaessl":
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    shutil.unpack_archive(Path(__file__).with_name(ARCHIVE), folder)
    sys.path.insert(0, folder)
    del sys.modules["vaessl"]
    importlib.import_module("vaessl")
