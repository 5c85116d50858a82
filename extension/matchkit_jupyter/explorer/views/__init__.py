"""What the panel shows, as HTML. Every piece of the user's text is escaped."""

from matchkit_jupyter.explorer.views.curve import trade_off
from matchkit_jupyter.explorer.views.love import balance
from matchkit_jupyter.explorer.views.overview import headline
from matchkit_jupyter.explorer.views.pages import against_matches, code, details, overlap, pinned
from matchkit_jupyter.explorer.views.parts import hint, problem, table

__all__ = [
    "against_matches",
    "balance",
    "code",
    "details",
    "headline",
    "hint",
    "overlap",
    "pinned",
    "problem",
    "table",
    "trade_off",
]
