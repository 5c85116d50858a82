"""Stata command text to specs. The text is parsed, and never evaluated as Python."""

from matchkit.commands.completion import completions
from matchkit.commands.runner import run, select

__all__ = ["completions", "run", "select"]
