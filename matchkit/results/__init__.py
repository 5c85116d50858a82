"""The frozen matching and result, and the tables, diagnostics and plots made from them."""

from matchkit.results.balance import Balance
from matchkit.results.bootstrap import Bootstrap
from matchkit.results.comparison import Comparison, compare
from matchkit.results.manuscript.table_one import TableOne
from matchkit.results.matching import Matching
from matchkit.results.pooled import Pooled, pool
from matchkit.results.report import Report, Table
from matchkit.results.result import Result
from matchkit.results.sensitivity import Sensitivity
from matchkit.results.survival import Survival
from matchkit.results.sweep import Sweep

__all__ = [
    "Balance",
    "Bootstrap",
    "Comparison",
    "Matching",
    "Pooled",
    "Report",
    "Result",
    "Sensitivity",
    "Survival",
    "Sweep",
    "Table",
    "TableOne",
    "compare",
    "pool",
]
