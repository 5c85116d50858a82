"""Coarsening, subclasses and full matching, each at its usual size and at ten times that."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measure import cost, grown, measure, print_table

ON_SCORE = {"on": "score"}
FULL = {"design": "full"}

# The name, data, usual number of rows, and options.
DESIGNS: list[tuple[str, str, int, dict[str, Any]]] = [
    ("Coarsened exact matching", "survey", 10**6, {"design": "coarsened"}),
    ("Subclasses", "survey", 10**6, ON_SCORE | {"design": "subclass"}),
    ("Full matching on the score", "survey", 10**5, FULL | ON_SCORE),
    ("Full matching within 0.2 SD", "survey", 10**5, FULL | ON_SCORE | {"caliper": "0.2sd", "unmatched": "drop"}),
    ("Full matching on covariates", "survey", 10**5, FULL),
]


def designs() -> None:
    """Each is `mk.match(...).effect(...)` for the ATE. The yardstick is that call with the nearest neighbour."""

    def rows() -> Iterator[list[str]]:
        for name, kind, size, options in DESIGNS:
            usual, large = (measure("matchkit", kind, rows, method="match", **options) for rows in (size, 10 * size))
            nearest = measure("matchkit", kind, size, method="match", on=options.get("on", "covariates"))
            ratio = f"{usual['seconds'] / nearest['seconds']:.2g}"
            yield [name, f"`{kind}`, {size:,}", cost(usual), ratio, grown(usual, large)]

    print_table("Other designs", ["Design", "Data", "Time and memory", "Over nearest", "Ten times the rows"], rows())
