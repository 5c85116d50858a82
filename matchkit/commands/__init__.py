"""Stata command text to specs. The text is parsed, and never evaluated as Python."""

from matchkit.commands.runner import completions, run, select

__all__ = ["completions", "run", "select"]
