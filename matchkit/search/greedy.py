"""Greedy assignment: in turn, each buyer takes the nearest point that has stock left."""

import numpy as np

from matchkit.arrays import Floats, Ints, slices
from matchkit.search.market import Market, Tickets

TURNS_AT_ONCE = 256
FIRST_NEED = 4


class _Shelves:
    """The remaining stock. Sold-out points stay in the index until skipping them costs more than a rebuild."""

    def __init__(self, market: Market) -> None:
        self._market, self.stock = market, market.pool.mass.copy()
        self._rebuild()

    def _rebuild(self) -> None:
        self._points, self._skipped = np.flatnonzero(self.stock), 0
        self._pool = self._market.part_of_pool(self._points, self.stock[self._points])

    def next_tickets(self, points: Ints, tickets: Tickets) -> Ints:
        sold = (self._market.pool.mass[points] - self.stock[points]).astype(np.intp)
        return tickets.numbers[tickets.starts[points] + sold]

    def offers(self, buyers: Ints, need: int) -> tuple[list[int], Ints, Floats, np.ndarray]:
        """For each buyer, points with stock in order of preference, and whether there may be more."""
        if self._skipped > len(self._points):
            self._rebuild()
        self._pool.mass = self.stock[self._points]
        found = self._market.search(self._pool, buyers, np.full(len(buyers), float(need)))
        points, owner = self._points[found.points], np.repeat(np.arange(len(buyers)), found.counts)
        live = np.flatnonzero(self.stock[points])
        self._skipped += len(points) - len(live)
        order = live[np.lexsort([self._market.donor_rank[points[live]], found.squared[live], owner[live]])]
        starts = np.searchsorted(owner[order], np.arange(len(buyers) + 1))
        return starts.tolist(), points[order], found.squared[order], found.reached


def greedy(market: Market, turns: Ints, tickets: Tickets | None = None) -> tuple[Ints, Floats]:
    """For each turn's buyer, the point taken and its squared distance; −1 and infinity when none is allowed."""
    taken, squared = np.full(len(turns), -1), np.full(len(turns), np.inf)
    shelves, windows = _Shelves(market), list(slices(len(turns), TURNS_AT_ONCE))
    with market.execution.meter("Greedy matching", len(windows)) as advance:
        for window in windows:
            turn, need = window.start, FIRST_NEED
            while turn < window.stop and shelves.stock.any():
                starts, points, distances, has_more = shelves.offers(turns[turn : window.stop], need)
                for start, stop, more in zip(starts[:-1], starts[1:], has_more, strict=True):
                    in_stock = shelves.stock[points[start:stop]].nonzero()[0]
                    if len(in_stock):
                        best = start + in_stock[0]
                        if tickets and len(in_stock) > 1 and distances[start + in_stock[1]] == distances[best]:
                            tied = start + in_stock[distances[start + in_stock] == distances[best]]
                            best = tied[shelves.next_tickets(points[tied], tickets).argmin()]
                        taken[turn], squared[turn] = points[best], distances[best]
                        shelves.stock[points[best]] -= 1
                    elif more:
                        break
                    turn += 1
                need *= 4
            advance()
    return taken, squared
