"""What the panel shows, as HTML. Every piece of the user's text is escaped."""

from matchkit_jupyter.explorer.views.love import USUAL_LIMIT, balance
from matchkit_jupyter.explorer.views.overview import headline
from matchkit_jupyter.explorer.views.pages import against_matches, code, details, overlap, pinned
from matchkit_jupyter.explorer.views.parts import hint, image, problem, table

__all__ = [
    "USUAL_LIMIT",
    "against_matches",
    "balance",
    "code",
    "details",
    "headline",
    "hint",
    "image",
    "overlap",
    "pinned",
    "problem",
    "table",
]
