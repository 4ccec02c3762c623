"""Climbing from many starting points to their lobes' peaks, by Gauss-Newton steps.

The climbs of all trials advance together, but none looks at another trial, so a trial's result
does not depend on its batch.
"""

from dataclasses import dataclass

import numpy as np

from bs_node.estimation.linearize import Linearizer, Model, Point
from bs_node.estimation.steering import BLOCK, MAX_SINE, blocks
from nearfield.units import Complex, Real

MAX_MARGIN = 20.0
"""In log-likelihood. A lobe that trails the best by more is of no interest."""
_TOLERANCE = 0.05
"""A climb ends with the step that promises less than this much log-likelihood."""
_MAX_STEPS = 60
_ROUNDING = 1e-14
"""Shares that differ by less are equal."""


@dataclass(slots=True)
class Climb:
    """One lobe of one trial, and the best point found on it so far."""

    trial: int
    point: Point
    share: float = 0.0
    """Of the observation's energy, that the point explains."""
    step: Point = (0.0, 0.0)
    promise: float = 0.0
    """The share that the step should add."""
    hopeless: bool = False
    """Given up short of the peak, because it cannot come near the trial's best lobe."""

    def ahead(self) -> Point:
        """Where the step leads."""
        return self.point[0] + self.step[0], self.point[1] + self.step[1]


class Ascent:
    """Maximizes the share of an observation that a source explains, for offsets (M,)."""

    def __init__(
        self, offsets_m: Real, wavelength_m: float, min_range_m: float, max_range_m: float
    ) -> None:
        self.antennas = len(offsets_m)
        self._linearizer = Linearizer(offsets_m, wavelength_m)
        self._inverse_ranges = 1 / max_range_m, 1 / min_range_m

    def climb(self, observations: Complex, noise: list[float], climbs: list[Climb]) -> None:
        """Take each climb to its peak, on its trial's row of `observations` (B, M), of norm 1.

        `noise` is each trial's noise variance over its mean received power.
        """
        best = [0.0] * len(observations)
        for _ in range(_MAX_STEPS):
            for part in blocks(len(climbs), BLOCK // (4 * self.antennas)):
                some = climbs[part]
                seen = np.take(observations, [climb.trial for climb in some], axis=0)
                models = self._linearizer.models(seen, [climb.ahead() for climb in some])
                for climb, model in zip(some, models, strict=True):
                    self._advance(climb, model)
                    best[climb.trial] = max(best[climb.trial], climb.share)
            climbs = [c for c in climbs if not self._finish(c, best[c.trial], noise[c.trial])]
            if not climbs:
                return

    def _advance(self, climb: Climb, model: Model) -> None:
        """Take the step if `model`, made where it leads, shows no loss. Otherwise shorten it."""
        if model.share < climb.share - _ROUNDING:
            climb.step = climb.step[0] / 4, climb.step[1] / 4
            climb.promise /= 4
            return
        climb.point = sine, inverse = climb.ahead()
        far, near = self._inverse_ranges
        step = _best_step(
            model, (-MAX_SINE - sine, far - inverse), (MAX_SINE - sine, near - inverse)
        )
        rise = _rise(model, step)
        # The model holds for about a radian of phase.
        climb.step = step if rise <= 1 else (step[0] / rise**0.5, step[1] / rise**0.5)
        climb.share, climb.promise = model.share, model.share * rise

    def _finish(self, climb: Climb, best: float, noise: float) -> bool:
        """End the climb if it is at its peak or hopeless, and say whether it was."""
        # What the best lobe leaves unexplained, such as multipath, blurs the lobes as noise does.
        reach = MAX_MARGIN * max(noise, 1 + _ROUNDING - best) / self.antennas
        climb.hopeless = climb.share + 4 * climb.promise < best - reach
        left = (1 + _ROUNDING - min(climb.share, 1.0)) / self.antennas
        if climb.hopeless or climb.promise <= _TOLERANCE**3 * left:
            return True
        # The last step goes unchecked, unless it is long: where the range is barely seen, a step
        # that promises little can still leave the lobe.
        if climb.promise > _TOLERANCE * left or abs(climb.step[1]) > 0.01 * climb.point[1]:
            return False
        climb.point = climb.ahead()
        climb.share += climb.promise
        return True


def _rise(model: Model, step: Point) -> float:
    """By how much the model expects `step` to raise ln(share)."""
    _, slope, curvature, coupling = model
    u, q = step
    return u * (2 * slope[0] - curvature[0] * u - 2 * coupling * q) + q * (
        2 * slope[1] - curvature[1] * q
    )


def _best_step(model: Model, low: Point, high: Point) -> Point:
    """The step between `low` and `high` that the model likes best."""
    _, slope, curvature, coupling = model

    def held(axis: int, value: float) -> float:
        return min(max(value, low[axis]), high[axis])

    def best_along(axis: int, other: float) -> float:
        return (slope[axis] - coupling * other) / curvature[axis]

    leak = coupling / curvature[0]
    q = (slope[1] - leak * slope[0]) / max(curvature[1] - leak * coupling, 1e-14 * curvature[1])
    u = best_along(0, q)
    if low[0] <= u <= high[0] and low[1] <= q <= high[1]:
        return u, q
    # The best step then lies on an edge that the free one crosses.
    u, q = held(0, u), held(1, q)
    first, second = (u, held(1, best_along(1, u))), (held(0, best_along(0, q)), q)
    return first if _rise(model, first) >= _rise(model, second) else second
