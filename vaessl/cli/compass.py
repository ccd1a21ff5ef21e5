"""The current sources, drawn in characters as seen from above."""

import math
from collections.abc import Sequence

_ROWS, _COLUMNS = 6, 13  # The radius; characters are about twice as high as wide.
_MARGIN = 6


def compass(marks: Sequence[tuple[str, float]], legend: Sequence[str]) -> str:
    """`marks` are each source's sign and azimuth. The legend's lines stand beside the ring."""
    width = 2 * (_COLUMNS + _MARGIN) + 1
    cells = [[" "] * width for _ in range(2 * _ROWS + 3)]

    def write(text: str, azimuth_deg: float, reach: float) -> None:
        row = _ROWS + 1 - round(reach * _ROWS * math.sin(math.radians(azimuth_deg)))
        column = width // 2 + round(reach * _COLUMNS * math.cos(math.radians(azimuth_deg)))
        first = column - len(text) // 2
        cells[row][first : first + len(text)] = text

    for tick in range(0, 360, 10):
        write(".", tick, 1)
    for tick in (0, 90, 180, -90):
        write(str(tick), tick, 1.24)
    for sign, azimuth_deg in reversed(marks):
        for step in range(2, 8):
            write("*", azimuth_deg, step / 10)
        write(f"({sign})", azimuth_deg, 1)
    write("+", 0, 0)
    beside = ["", *legend, *[""] * len(cells)]
    return "\n".join("".join(row) + text for row, text in zip(cells, beside, strict=False))
