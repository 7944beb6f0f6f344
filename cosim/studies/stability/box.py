"""Boxes of Rv, the bounds that move them, and the points at which a search starts."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from cosim.studies.stability.points import Case
from simulators.compiled import Floats

ALL_CORNERS_UP_TO = 7  # units


class Box:
    """Two units on one terminal keep their least summed Rv, as they do under the dispatcher."""

    def __init__(self, case: Case, high: Floats, free: np.ndarray) -> None:
        self.low, self.high = case.low, high
        self._pairs = [
            [(a, b, least) for a, b, least in pairs if on[a] and on[b]]
            for pairs in [case.grid.terminal_pairs()]
            for on in (inputs.unit_connected for inputs in case.inputs())
        ]
        self._fixed = [inputs.rv_ohm for inputs in case.inputs()]
        self._free = free

    def confine(self, instant: int, rv: Floats) -> Floats:
        rv = np.minimum(np.maximum(rv, self.low), self.high)
        if self._pairs[instant]:
            free, fixed = self._free[instant], self._fixed[instant]
            rv, high = np.where(free, rv, fixed), np.where(free, self.high, fixed)
            for a, b, least in self._pairs[instant]:
                for k, share in ((a, 0.5), (b, 1.0), (a, 1.0)):
                    rv[k] = min(rv[k] + share * max(least - rv[a] - rv[b], 0.0), high[k])
        return rv

    def at(self, instant: int, shares: Floats) -> Floats:
        """The point that lies these shares of the way from the low to the high bounds."""
        return self.confine(instant, self.low * (1 - shares) + self.high * shares)


@dataclass(frozen=True, eq=False)
class Bound:
    """An upper bound on the Rv of the `moved` units. The others keep those in `others`."""

    moved: np.ndarray
    others: Floats
    least: float
    most: float

    def highs(self, bound_ohm: float) -> Floats:
        return np.where(self.moved, bound_ohm, self.others)

    def needed(self, rv_ohm: Floats, free: np.ndarray) -> Floats:
        """For each row of Rv, the least bound whose box holds it; infinite if none does."""
        rv_ohm = np.where(free, rv_ohm, 0.0)
        fits = (self.moved | (rv_ohm <= self.others)).all(axis=-1)
        return np.where(fits, np.maximum((rv_ohm * self.moved).max(axis=-1), self.least), np.inf)


def make_bound(case: Case, moved: np.ndarray, others: Floats) -> Bound:
    """From the least that leaves a box, up to the highest bound that was asked about."""
    least, ever_on = case.low[moved].max(), case.free_units().any(axis=0)
    for a, b, sum_ohm in case.grid.terminal_pairs():
        if ever_on[a] and ever_on[b] and (moved[a] or moved[b]):
            rest = sum(others[k] for k in (a, b) if not moved[k])
            least = max(least, (sum_ohm - rest) / (int(moved[a]) + int(moved[b])))
    return Bound(moved, others, float(least), float(max(case.high.max(), least)))


def design(units: int, thorough: bool) -> Floats:
    """Rows of shares: corners of the unit cube, then a low-discrepancy sample of its inside."""
    sample = _halton((32 + 4 * units) if thorough else 8, units)
    # Damping can also be lost at a small Rv, which an even sample would seldom visit.
    sample[1::4] **= 3
    if units <= (ALL_CORNERS_UP_TO if thorough else 3):
        corners = np.array(list(product((1.0, 0.0), repeat=units)))
    else:
        corners = np.array([np.ones(units), np.zeros(units)])
        alone = [np.eye(units), 1 - np.eye(units)] if thorough else []
        corners = np.concatenate([corners, *alone, sample.round()])
    return np.concatenate([corners, sample])


def _halton(count: int, dimensions: int) -> Floats:
    from scipy.stats.qmc import Halton

    return Halton(dimensions, seed=0).random(count)
