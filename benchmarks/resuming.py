"""The rows of finished sections wait in a folder, until all that were asked for are done."""

import io
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks.measuring import ROOT
from vaessl.core.digests import digest, file_digest


def in_order(sections: Sequence[Callable[[], None]], folder: Path) -> None:
    """Rows that other code measured are never shown."""
    sources = sorted(f for f in (ROOT / "vaessl").rglob("*.*") if f.suffix != ".pyc")
    code = digest(list(map(file_digest, sources)))
    files = [folder / f"{section.__name__}-{code}.txt" for section in sections]
    folder.mkdir(parents=True, exist_ok=True)
    for section, file in zip(sections, files, strict=True):
        if not file.exists():
            print(f"Measuring {section.__name__} ...", file=sys.stderr)
            with redirect_stdout(rows := io.StringIO()):
                section()
            file.write_text(rows.getvalue(), "utf-8")
        print(file.read_text("utf-8"), end="", flush=True)
    for file in files:
        file.unlink(missing_ok=True)
