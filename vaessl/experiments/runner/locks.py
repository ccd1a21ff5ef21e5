"""One driver at a time for each command. A lock that is free shows that its driver has died."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import FileLock, Timeout

from vaessl.core.digests import digest
from vaessl.core.errors import InputError
from vaessl.experiments.store.cache import cache_folder
from vaessl.tracking.connection import TrackingError
from vaessl.tracking.runs import RunStore

LOCK_TAG, _MACHINE_TAG = "vaessl.lock", "vaessl.machine"


def lock_tags(scope: str) -> dict[str, str]:
    return {LOCK_TAG: scope} | _machine_tag()


@contextmanager
def locked(scope: str, name: str, wait_s: float = 1) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(_lock_of(scope).acquire(timeout=wait_s))
        except Timeout:
            raise InputError(f"{name} is already running. Wait for it.") from None
        except OSError:  # A cache that is read-only must not stop the work.
            pass
        yield


def close_abandoned(store: RunStore) -> None:
    """End the runs that killed commands of this machine have left running."""
    for run in store.search(_machine_tag(), are_running=True):
        with suppress(OSError, TrackingError), _lock_of(run.tags[LOCK_TAG]).acquire(timeout=0):
            if store.get(run.run_id).state == "running":  # It may have ended meanwhile.
                store.end(run.run_id, "interrupted")


def _machine_tag() -> dict[str, str]:
    return {_MACHINE_TAG: digest([socket.gethostname(), str(cache_folder().absolute())])}


def _lock_of(scope: str) -> FileLock:
    return FileLock(cache_folder() / "unfinished" / f"{digest(scope)}.lock")
