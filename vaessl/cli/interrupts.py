"""Ctrl-C and SIGTERM that always stop the command.

Python drops a KeyboardInterrupt that is raised in a finaliser, and so does a library's bare
`except`. So it is raised again, until the command ends. Amid a query it waits, since a cursor that
is left open keeps SQLite locked, and the runs could not be closed.
"""

import _thread
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from vaessl.core.errors import is_interrupt

_REPEAT_S, _LONGEST_WAIT_S = 0.2, 3


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    asked_at, ended = 0.0, False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal asked_at
        asked_at = asked_at or time.monotonic()
        if _is_amid_a_query(frame) and time.monotonic() - asked_at < _LONGEST_WAIT_S:
            return
        # Runs are closed while an interrupt is handled. Only a second Ctrl-C cuts that short.
        if number == signal.SIGINT or not (ended or is_interrupt(sys.exception())):
            raise KeyboardInterrupt

    def repeat() -> None:
        while not ended:
            if asked_at:
                _thread.interrupt_main(signal.SIGTERM)
            time.sleep(_REPEAT_S)

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=repeat, daemon=True).start()
    usual = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if is_interrupt(lost.exc_value) else usual(lost)
    try:
        yield
    except Exception:
        if asked_at:  # A C library that lost the interrupt in a callback fails in its own way.
            raise KeyboardInterrupt from None
        raise
    finally:
        ended = True


def _is_amid_a_query(frame: FrameType | None) -> bool:
    modules = (own.f_globals.get("__name__", "") for own, _ in traceback.walk_stack(frame))
    return any(name.startswith("sqlalchemy.") for name in modules)
