"""What one thread publishes and others follow, each at its own pace."""

import functools
import json
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

_HEARTBEAT_S = 5


@dataclass
class Event:
    number: int
    data: Any

    @functools.cached_property
    def encoded(self) -> bytes:
        """As a server-sent event. The first follower that needs it does the work for all."""
        return f"id: {self.number}\ndata: {json.dumps(self.data, default=_as_list)}\n\n".encode()


def _as_list(array: Any) -> list[Any]:
    return array.astype(float).round(4).tolist()


class Events:
    """Publishing never waits. A follower that falls too far behind misses the oldest."""

    def __init__(self, kept: int) -> None:
        self._recent = deque[Event](maxlen=kept)
        self._changed, self._ended = threading.Condition(), threading.Event()
        self.count = 0

    def publish(self, data: Any) -> None:
        with self._changed:
            self.count += 1
            self._recent.append(Event(self.count, data))
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._ended.set()
            self._changed.notify_all()

    def after(self, number: int, pause_s: Callable[[], float] = float) -> Iterator[list[Event]]:
        """Batches, a pause apart. An empty one comes now and then, to test the connection."""
        while True:
            with self._changed:
                if number == self.count and not self._ended.is_set():
                    self._changed.wait(_HEARTBEAT_S)
                batch = list(islice(reversed(self._recent), self.count - number))[::-1]
                number, has_ended = self.count, self._ended.is_set()
            yield batch
            if has_ended:
                return
            self._ended.wait(pause_s())
