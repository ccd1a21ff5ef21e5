"""Ctrl-C and SIGTERM that always stop the command.

Python drops a KeyboardInterrupt that is raised in a finaliser, and so does a library's bare
`except`. So it is raised again, until the command ends.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from vaessl.core.errors import is_interrupt

_REPEAT_S = 0.5


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    asked = ended = False

    def stop(number: int, _: object) -> None:
        nonlocal asked
        asked = True
        # Runs are closed while an interrupt is handled. Only a second Ctrl-C cuts that short.
        if number == signal.SIGINT or not (ended or is_interrupt(sys.exception())):
            raise KeyboardInterrupt

    def repeat() -> None:
        while not ended:
            if asked:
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
        if asked:  # A C library that lost the interrupt in a callback fails in its own way.
            raise KeyboardInterrupt from None
        raise
    finally:
        ended = True
