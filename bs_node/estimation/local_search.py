"""The likelihood's peak near a predicted position, with its variances.

A point is (u, q) = (sin θ, 1 / r), as seen from the mean of the antennas' positions. From there the
errors of u and q are nearly uncorrelated, so each can have a filter of its own.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from bs_node.estimation.locator import add_in_phase
from bs_node.estimation.refinement import PositionRefiner, best_step
from bs_node.estimation.steering import MAX_SINE
from bs_node.estimation.verdict import residual_limit, residual_of
from nearfield.batch import TINY, energy
from nearfield.units import Complex, Real

Point: TypeAlias = tuple[float, float]

_MAX_STEPS = 8
_LINEAR = 0.01
"""A step that gains less than this part of the correlation ends at the peak, to second order."""
_LEAST_NOISE = 1e-8
"""Of the received energy. It keeps the variances within the range of the filter's models."""


class Fix(NamedTuple):
    """One measurement of the position."""

    point: Point
    curvature: Point
    """Offsets of u and q lose the part curvature · offset² of the correlation."""
    fit_mw: float
    """The energy that the position explains."""
    noise_mw: float
    """In each entry. What the fit leaves counts as noise, if that is more."""
    poor_fit: bool

    @property
    def snr(self) -> float:
        """Of all antennas together."""
        return self.fit_mw / self.noise_mw

    @property
    def variances(self) -> Real:
        """The Cramér-Rao bounds (2,) of u and q."""
        return np.array([1 / (2 * max(self.snr, 1.0) * each) for each in self.curvature])

    def phase_error(self, other: Point) -> float:
        """About the mean square, in rad², by which the phases at another point differ."""
        (u, q), (by_u, by_q) = self.point, self.curvature
        return by_u * (other[0] - u) ** 2 + by_q * (other[1] - q) ** 2


class LocalSearch:
    """Gauss-Newton steps from one point, for a linear array with offsets (M,)."""

    def __init__(
        self, offsets_m: Real, wavelength_m: float, min_range_m: float, max_range_m: float
    ) -> None:
        self._centre_m = centre_m = float(offsets_m.mean())
        ranges_m = max(min_range_m - centre_m, min_range_m / 4), max_range_m + centre_m
        self._refiner = PositionRefiner(offsets_m - centre_m, wavelength_m, *ranges_m)
        self._far, self._near = 1 / ranges_m[1], 1 / ranges_m[0]
        self._residual_limit = residual_limit(1, len(offsets_m))
        self.weakest_snr = 2 * (self._residual_limit - 1) * len(offsets_m)
        """A weaker signal could leave the lobe and still not raise the residual to a poor fit."""

    def point_of(self, position_m: complex) -> Point:
        """From x + jy."""
        ray_m = position_m - 1j * self._centre_m
        length_m = abs(ray_m) + TINY
        return self.within(ray_m.imag / length_m, 1 / length_m)

    def position_m(self, point: Point) -> complex:
        """x + jy."""
        u, q = point
        return complex(math.sqrt(1 - u * u) / q, u / q + self._centre_m)

    def within(self, u: float, q: float) -> Point:
        """The nearest point of the searched region."""
        return min(max(u, -MAX_SINE), MAX_SINE), min(max(q, self._far), self._near)

    def peak(self, soundings: Complex, noise_mw: float, start: Point) -> Fix:
        """The peak above `start` in soundings (S, M), with noise of this variance in each entry."""
        observation = add_in_phase(soundings[None])
        total_mw, antennas = float(energy(observation)[0]), self._refiner.antennas
        observation = observation / math.sqrt(total_mw + TINY)
        u, q = start
        for _ in range(_MAX_STEPS):
            model = self._refiner.model(observation, np.array([[u, q]]))
            residual, gradient, normal = (each[0].tolist() for each in model)
            low, high = (-MAX_SINE - u, self._far - q), (MAX_SINE - u, self._near - q)
            gain, along_u, along_q = best_step(gradient, normal, low, high)
            correlation = max(1 - residual, 1e-12) if total_mw else 1e-12
            # The model holds for about a radian of phase.
            length = 1.0 if gain <= correlation else math.sqrt(correlation / gain)
            u, q = self.within(u + length * along_u, q + length * along_q)
            if gain < _LINEAR * correlation:
                correlation = min(correlation + gain, 1.0)
                break
        curvature = normal[0][0] / correlation + 1e-9, normal[1][1] / correlation + 1e-9
        fit_mw = correlation * total_mw
        noise_mw = max(noise_mw, (_LEAST_NOISE + gain * gain) * total_mw, TINY)
        left = residual_of(total_mw, fit_mw, noise_mw, 1, antennas)
        poor_fit = left > self._residual_limit
        return Fix((u, q), curvature, fit_mw, noise_mw * (left if poor_fit else 1.0), poor_fit)
