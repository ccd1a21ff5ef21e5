"""What every figure needs."""

import io

import matplotlib
from matplotlib.figure import Figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    """The PDF has TrueType fonts, as publishers ask, and no date, so that it repeats exactly."""
    image, buffer = png(figure), io.BytesIO()
    figure.set_layout_engine(None)  # It is laid out already, which is the slow part.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", dpi=300, metadata={"CreationDate": None})
    return image, buffer.getvalue()


def plain(text: str) -> str:
    """Users' names are text, not matplotlib's mathematics."""
    return text.replace("$", r"\$")
