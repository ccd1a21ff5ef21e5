"""What one thread publishes and others follow, each at its own pace."""

import threading
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

_HEARTBEAT_S = 5


class Events:
    """Publishing never waits. A follower that falls too far behind misses the oldest."""

    def __init__(self, kept: int) -> None:
        self._recent = deque[tuple[int, Any]](maxlen=kept)
        self._changed, self._has_ended = threading.Condition(), False
        self.count = 0

    def publish(self, event: Any) -> None:
        with self._changed:
            self.count += 1
            self._recent.append((self.count, event))
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def after(self, number: int) -> Iterator[list[tuple[int, Any]]]:
        """Batches of numbered events. An empty one comes now and then, to test the connection."""
        while True:
            with self._changed:
                if number == self.count and not self._has_ended:
                    self._changed.wait(_HEARTBEAT_S)
                batch = list(islice(reversed(self._recent), self.count - number))[::-1]
                number, has_ended = self.count, self._has_ended
            yield batch
            if has_ended:
                return
