"""Draws a plot to PNG without touching pyplot's state, from any thread."""

import io
import threading
from collections.abc import Callable
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

WIDTH = 560  # CSS pixels
_INCHES, _DPI = 6.2, 125
drawing = threading.Lock()  # matplotlib's text caches are shared


def png(draw: Callable[..., Any], rows: int | None = None) -> bytes:
    """`draw` takes `ax=`. `rows` is how many labelled rows the plot has, if it has any."""
    height = 3.7 if rows is None else max(1.1 + 0.23 * min(max(rows, 4), 25), 0.9 + 0.16 * rows)
    with drawing:
        figure = Figure(figsize=(_INCHES, height), dpi=_DPI, facecolor="white")
        canvas, ax = FigureCanvasAgg(figure), figure.add_subplot()
        draw(ax=ax)
        # Margins by hand: a layout engine would draw everything twice.
        left = 0.95
        if rows is not None:
            renderer = canvas.get_renderer()
            left = 0.2 + max(label.get_window_extent(renderer).width for label in ax.get_yticklabels()) / _DPI
        top = 0.6 if rows is None else 0.4
        bottom = 0.55 + 0.17 * max((label.get_text().count("\n") for label in ax.get_xticklabels()), default=0)
        figure.subplots_adjust(min(left / _INCHES, 0.65), bottom / height, 0.97, 1 - top / height)
        canvas.draw()
        image = io.BytesIO()
        imsave(image, canvas.buffer_rgba(), format="png", pil_kwargs={"compress_level": 1})
    return image.getvalue()
