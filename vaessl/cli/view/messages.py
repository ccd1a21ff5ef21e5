"""`listen --view`: what the live page is told."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from vaessl.cli.console import note
from vaessl.cli.view.server import Server, serving
from vaessl.cli.windows import window_json
from vaessl.core.errors import InputWarning, redact
from vaessl.methods.locating.live import Estimate, Listener

_SHOWN_WARNINGS = 8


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
