"""Points in, neighbour sets out. Nothing here knows of treatments or outcomes."""

from matchkit.search.choice import choose_backend
from matchkit.search.duplicates import collapse
from matchkit.search.metric import Metric
from matchkit.search.nearest import head_starts, nearest
from matchkit.search.neighbours import Neighbours
from matchkit.search.points import Points
from matchkit.search.pool import Pool, locality_order
from matchkit.search.ties import Rule

__all__ = [
    "Metric",
    "Neighbours",
    "Points",
    "Pool",
    "Rule",
    "choose_backend",
    "collapse",
    "head_starts",
    "locality_order",
    "nearest",
]
