"""Checks a result against R's Matching package, which runs in a child process through rpy2."""

from matchkit.crosscheck.check import crosscheck
from matchkit.crosscheck.report import Crosscheck

__all__ = ["Crosscheck", "crosscheck"]
