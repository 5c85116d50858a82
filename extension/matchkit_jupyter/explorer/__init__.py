"""The explorer. Its state and logic (`analysis`, `columns`, `starts`, `remedies`, `ladders`, `views`) use no widget."""

from matchkit_jupyter.explorer.panel import Explorer

__all__ = ["Explorer"]
