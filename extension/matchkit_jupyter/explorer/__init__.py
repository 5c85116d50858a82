"""The explorer. `analysis` and `views` hold its state and logic, and need no widget."""

from matchkit_jupyter.explorer.panel import Explorer

__all__ = ["Explorer"]
