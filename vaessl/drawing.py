"""What every figure needs."""

import io

from matplotlib.figure import Figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def plain(text: str) -> str:
    """Users' names are text, not matplotlib's mathematics."""
    return text.replace("$", r"\$")
