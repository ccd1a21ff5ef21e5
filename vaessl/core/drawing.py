"""What every figure needs."""

import io

import matplotlib
from matplotlib.figure import Figure

from vaessl.core.conventions import FIGURE_CREATOR


def rendered(figure: Figure, suffix: str, dpi: int = 100, **metadata: None) -> bytes:
    buffer, signed = io.BytesIO(), {"Creator": FIGURE_CREATOR, **metadata}
    figure.savefig(buffer, format=suffix.lower().lstrip("."), dpi=dpi, metadata=signed)
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    return rendered(figure, "png")


def png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    """The PDF has TrueType fonts, as publishers ask, and no date, so that it repeats exactly."""
    image = png(figure)
    figure.set_layout_engine(None)  # It is laid out already, which is the slow part.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        return image, rendered(figure, "pdf", 300, CreationDate=None)


def plain(text: str) -> str:
    """Users' names are text, not matplotlib's mathematics."""
    return text.replace("$", r"\$")
