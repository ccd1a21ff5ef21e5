"""`listen --view`: a page, and two streams of server-sent events, for this machine alone."""

import functools
import json
import os
import re
import socketserver
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from vaessl.cli.console import note
from vaessl.cli.locate import window_json
from vaessl.core.errors import InputError, InputWarning, is_interrupt, redact
from vaessl.methods.locating.live import Estimate, Listener

_HEARTBEAT_S = 5
_ADDRESS = "127.0.0.1"
# Any port, since an SSH tunnel may use another. A foreign name would be a web site's own.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; frame-ancestors 'none'"
)
_KEPT_LINES, _KEPT_DRAWINGS = 1024, 256
_STALLED_S, _FAREWELL_S = 30, 1
MAX_CLIENTS = 200
_SENDS_A_SECOND = 100
_SHOWN_WARNINGS = 8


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


class Server(socketserver.ThreadingTCPServer):
    """Events are written out by each client's own thread, so that none holds up the audio.

    Those threads share Python's lock with the audio, so their work is bounded. An event is encoded
    once, and many clients take turns, each getting several events at a time.
    """

    request_queue_size = MAX_CLIENTS
    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # There, it would let two programs share the port.

    def __init__(self, port: int) -> None:
        super().__init__((_ADDRESS, port), _Handler)
        self.url = f"http://{_ADDRESS}:{self.server_address[1]}/"
        self.lines, self.drawings = Events(_KEPT_LINES), Events(_KEPT_DRAWINGS)
        self.lasting: dict[str, Any] = {}
        """What a page needs however late it is opened."""
        self.following: set[threading.Thread] = set()
        self._places = threading.Semaphore(MAX_CLIENTS)

    def process_request(self, request: Any, client_address: Any) -> None:
        if self._places.acquire(blocking=False):
            super().process_request(request, client_address)
            return
        with suppress(OSError):
            request.send(b"HTTP/1.0 503 Too many clients\r\n\r\n")
        self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def state(self, **parts: Any) -> None:
        """Show these until they are replaced."""
        self.lasting = self.lasting | parts
        self.drawings.publish(parts)


@contextmanager
def serving(port: int) -> Iterator[Server]:
    try:
        server = Server(port)
    except OSError as error:
        raise InputError(f"--view {port}: {error.strerror}. Choose another port.") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        except Exception as error:
            if not is_interrupt(error):
                server.state(error=redact(str(error)))
            raise
        finally:
            server.state(has_ended=True)
            server.lines.end()
            server.drawings.end()
            deadline = time.monotonic() + _FAREWELL_S
            server.shutdown()
            for thread in server.following.copy():
                thread.join(max(deadline - time.monotonic(), 0))


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _STALLED_S

    def handle(self) -> None:
        with suppress(OSError):  # The browser has gone.
            super().handle()

    def do_GET(self) -> None:
        server, path = self.server, self.path.partition("?")[0]
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open it as {server.url}")
        elif path == "/":
            self._begin("text/html")
            self.wfile.write(Path(__file__).with_suffix(".html").read_bytes())
        elif path == "/events":
            seen = self.headers.get("Last-Event-ID", "")
            last = int(seen) if re.fullmatch(r"[0-9]{1,18}", seen) else server.lines.count
            self._stream(server.lines, min(last, server.lines.count), [])
        elif path == "/drawings":
            self._stream(server.drawings, 0, [Event(0, server.lasting)])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is for results and warnings."""

    def _begin(self, content_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()

    def _stream(self, events: Events, after: int, first: list[Event]) -> None:
        self.server.following.add(thread := threading.current_thread())
        try:
            self._begin("text/event-stream")
            self._send(first)
            for batch in events.after(after, lambda: len(self.server.following) / _SENDS_A_SECOND):
                self._send(batch)
        finally:
            self.server.following.discard(thread)

    def _send(self, batch: list[Event]) -> None:
        self.wfile.write(b"".join(event.encoded for event in batch) or b":\n\n")


class LiveView(NamedTuple):
    server: Server

    def showing(self, listener: Listener, model: str, has_several: bool) -> Iterator[Estimate]:
        array = listener.array
        self.server.state(
            title=redact(f"{model} on {listener.name}, with {array}"),
            array={
                "positions_m": array.centred_m,
                "channels": array.numbers,
                "arc_deg": array.arc_deg,
            },
        )
        for estimate in listener:
            self.server.lines.publish(heard := window_json(estimate, has_several))
            drawn = {"map": listener.likelihood_map(), "levels_db": listener.levels_db()}
            self.server.drawings.publish({"heard": heard} | drawn)
            yield estimate


@contextmanager
def opened_view(port: int) -> Iterator[LiveView]:
    """While it is open, warnings go to the page as well as to the terminal."""
    with serving(port) as server, warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if category is InputWarning:
                texts = [*server.lasting.get("warnings", ()), redact(str(message))]
                server.state(warnings=texts[-_SHOWN_WARNINGS:])
            usual(message, category, *where)

        warnings.showwarning = show  # type: ignore[assignment]
        note(f"The live page is at {server.url}")
        yield LiveView(server)
