"""Climbing from many starting points to their lobes' peaks, by Gauss-Newton steps.

A point is (sin θ1, 1 / r). The response's phase is nearly linear in these, and the search region
is a box. The source's complex gain is eliminated, and every start stops on its own, so that its
result does not depend on the others.
"""

import numpy as np

from bs_node.estimation.steering import MAX_SINE, TINY, paths
from nearfield.units import Complex, Real

_MAX_STEPS = 40
_TOLERANCE = 0.01
"""A climb ends with the step that promises less than this much log-likelihood."""
_ROUNDING = 1e-14
"""Shares that differ by less are equal."""


class Ascent:
    """Maximizes the share of an observation that a source explains, for offsets (M,)."""

    def __init__(
        self, offsets_m: Real, wavelength_m: float, min_range_m: float, max_range_m: float
    ) -> None:
        self.offsets_m = offsets_m
        self._jk = 2j * np.pi / wavelength_m
        self._low = np.array([[-MAX_SINE], [1 / max_range_m]])
        self._high = np.array([[MAX_SINE], [1 / min_range_m]])

    def climb(self, observations: Complex, starts: Real) -> Real:
        """Peaks (2, C) near `starts` (2, C), each for its own observation (C, M) of norm 1."""
        peaks = np.empty_like(starts)
        live = np.arange(starts.shape[1])
        point = starts
        share, step, gain = self._propose(observations, point)
        for _ in range(_MAX_STEPS):
            # What is left unexplained, per antenna, stands for the noise.
            done = gain <= (_TOLERANCE / len(self.offsets_m)) * (1 + _ROUNDING - share)
            if done.any():
                # A long step is not taken on trust: where the range is barely seen, one that
                # promises little can still leave the lobe.
                short = np.abs(step[1]) < 0.02 * point[1]
                peaks[:, live] = point + step * short
                if done.all():
                    return peaks
                keep = ~done
                live, observations, share, gain = (
                    a[keep] for a in (live, observations, share, gain)
                )
                point, step = point[:, keep], step[:, keep]
            trial = point + step
            new_share, new_step, new_gain = self._propose(observations, trial)
            better = new_share > share - _ROUNDING
            if better.all():
                point, share, step, gain = trial, new_share, new_step, new_gain
            else:
                point, share = np.where(better, trial, point), np.where(better, new_share, share)
                step, gain = (
                    np.where(better, new_step, step / 4),
                    np.where(better, new_gain, gain / 4),
                )
        peaks[:, live] = point
        return peaks

    def _propose(self, observations: Complex, point: Real) -> tuple[Real, Real, Real]:
        """The share (C,) at each point, a step (2, C), and the share (C,) that it should add."""
        share, slope, curvature, coupling = self._linearize(observations, point)
        alone = slope / curvature
        leak = coupling / curvature
        step = (alone - leak * alone[::-1]) / (1 - leak[0] * leak[1])
        target = point + step
        outside = (target < self._low) | (target > self._high)
        if outside.any():
            low, high = self._low - point, self._high - point
            bounded = _best_on_edge(step, slope, curvature, coupling, low, high)
            step = np.where(outside[0] | outside[1], bounded, step)
        gain = _promise(step, slope, curvature, coupling)
        # The linear model holds for about a radian of phase.
        return share, step / np.sqrt(np.maximum(gain, 1.0)), gain * share

    def _linearize(self, observations: Complex, point: Real) -> tuple[Real, Real, Real, Real]:
        """The share (C,), and its logarithm's quadratic model, as `_promise` takes it."""
        sine, range_m = point[0, :, None], 1 / point[1, :, None]
        distance_m, excess_m = paths(self.offsets_m, sine, range_m)
        amplitude = range_m / distance_m
        # Each row is conjugated, and has the model's own phase taken out: the response, its two
        # derivatives, and the observation.
        rows = np.empty((4, *observations.shape), np.complex128)
        rows[0] = amplitude
        lever = self.offsets_m * amplitude
        per_metre = amplitude * (1 / distance_m - self._jk)
        np.multiply(per_metre, lever, out=rows[1])
        np.multiply(per_metre, range_m * (range_m * amplitude - lever * sine), out=rows[2])
        rows[2] += amplitude * (range_m * (self._jk * range_m - 1))
        np.multiply(np.exp(-self._jk * excess_m), observations.conj(), out=rows[3])

        norm = np.vecdot(amplitude, amplitude)
        along = np.vecdot(rows[0], rows[1:])
        rows[1:3] -= (along[:2] / norm)[..., None] * rows[0]
        products = np.vecdot(rows[1:3, None], rows[1:])
        fit = along[2] + 1e-100
        slope = (products[:, 2] / fit).real
        fisher = products.real / norm
        curvature = fisher.diagonal().T * (1 + 1e-12) + np.sqrt(TINY)
        return np.abs(fit) ** 2 / norm, slope, curvature, fisher[0, 1]


def _promise(step: Real, slope: Real, curvature: Real, coupling: Real) -> Real:
    """2 gᵀδ − δᵀGδ, (C,). G has `curvature` (2, C) on its diagonal and `coupling` (C,) off it."""
    terms = step * (2 * slope - curvature * step - coupling * step[::-1])
    return np.asarray(terms[0] + terms[1])


def _best_on_edge(
    step: Real, slope: Real, curvature: Real, coupling: Real, low: Real, high: Real
) -> Real:
    """The best step (2, C) between `low` and `high`, given a free `step` that leaves that box."""
    held = np.minimum(np.maximum(step, low), high)
    free = np.minimum(np.maximum((slope - coupling * held[::-1]) / curvature, low), high)
    first, second = np.array([held[0], free[1]]), np.array([free[0], held[1]])
    gains = [_promise(choice, slope, curvature, coupling) for choice in (first, second)]
    return np.where(gains[0] >= gains[1], first, second)
