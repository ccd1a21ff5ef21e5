"""How a process of our own manages its memory. A user's process is left as it is."""

import atexit
import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def tune_memory() -> None:
    # Searching torch's objects for cycles, as it loads and at the end, takes a quarter of start-up.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc would return each freed tensor to the system, and then fetch it again page by page.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**27)


def return_freed_memory() -> None:
    """For a process that needed more to start than it will from now on."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
