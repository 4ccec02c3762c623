"""From soundings to a position, with a verdict on how far to trust it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bs_node.estimation.dictionary import dictionary_bytes
from bs_node.estimation.grid import STEPS, Grid
from bs_node.estimation.lattice import Lattice
from bs_node.estimation.lobes import RIVAL, LobeSearch, plan
from bs_node.estimation.steering import TINY, blocks, energy, explained, paths, sine_of, unit
from nearfield.units import Complex, Real, Search
from protocol.errors import InputError

AMBIGUOUS_MARGIN = 3.5
MAX_MARGIN = 100.0
_MIN_POOR_RESIDUAL = 1.5
_POOR_DEVIATIONS = 4.75
"""A normal variable exceeds this once in a million."""
_MIN_NOISE = 1e-12
"""Of the received power. Below it, the residual would show rounding and not noise."""
_BATCH_ENTRIES = 2**19
"""Trials times lobes times antennas to hold at once, at worst."""
_WORKING_BYTES = 128 * 2**20


@dataclass(frozen=True)
class Location:
    """Where each of B trials puts the UE's first antenna. Every field has shape (B,)."""

    range_m: Real
    theta_1: Real
    """In radians."""
    margin: Real
    """The log-likelihood of the chosen lobe over the best other, from 0 to MAX_MARGIN."""
    residual: Real
    """The energy that the fit leaves, over what noise alone would leave: about 1."""
    ambiguous: NDArray[np.bool_]
    """Another lobe fits about as well."""
    poor_fit: NDArray[np.bool_]
    """The residual is well above the noise."""


def search_bytes(
    offsets_m: Real, wavelength_m: float, min_range_m: float, max_range_m: float, search: Search
) -> int:
    """About the most memory that a `Locator` with these arguments takes, without making one."""
    offsets_m = np.asarray(offsets_m, dtype=np.float64)
    lattice = plan(Lattice(offsets_m, wavelength_m, min_range_m, max_range_m))[2]
    grid = dictionary_bytes(STEPS**2, len(offsets_m)) if search == "grid" else 0
    return int(1.25 * lattice + grid) + _WORKING_BYTES


class Locator:
    """The maximum-likelihood position of a source before a linear array with offsets (M,)."""

    def __init__(
        self,
        offsets_m: Real,
        wavelength_m: float,
        min_range_m: float,
        max_range_m: float,
        search: Search,
    ) -> None:
        self._offsets_m = np.asarray(offsets_m, dtype=np.float64)
        self._wavenumber = 2 * np.pi / wavelength_m
        self._ranges_m = min_range_m, max_range_m
        self._lobes = LobeSearch(Lattice(self._offsets_m, wavelength_m, *self._ranges_m))
        self._grid = (
            Grid(self._offsets_m, wavelength_m, *self._ranges_m) if search == "grid" else None
        )

    def locate(self, soundings: Complex, noise_mw: float) -> Location:
        """Locate B trials, each from its S soundings, (B, S, M) in √mW.

        Each sounding has its own unknown phase, and noise of variance `noise_mw` in every entry.
        A trial's result does not depend on the others.
        """
        total_mw, floor_mw = self._powers(soundings, noise_mw)
        range_m, theta_1, lead_mw, fit_mw = np.empty((4, len(soundings)))
        for part in self._batches(soundings):
            combined = _combine(soundings[part])
            combined_mw = energy(combined)
            range_m[part], theta_1[part], lead, share, best = self._search(unit(combined))
            lead_mw[part] = lead * combined_mw
            if soundings.shape[1] == 1:
                fit_mw[part] = share * combined_mw
            else:
                fit_mw[part] = self._fit(soundings[part], best[0], 1 / best[1])
        margin = np.minimum(lead_mw / floor_mw, MAX_MARGIN)
        residual, poor_fit = _judge(total_mw - fit_mw, floor_mw, soundings.shape)
        return Location(range_m, theta_1, margin, residual, margin < AMBIGUOUS_MARGIN, poor_fit)

    def assess(self, soundings: Complex, noise_mw: float, range_m: Real, theta_1: Real) -> Location:
        """Judge positions (B,) that another estimator found in `soundings`, as `locate` takes them.

        No other lobe is looked for, so none is ambiguous.
        """
        total_mw, floor_mw = self._powers(soundings, noise_mw)
        if not (np.isfinite(theta_1) & np.isfinite(range_m) & (range_m > 0)).all():
            raise InputError("a position needs a finite angle and a finite range above 0")
        sine, held_m = sine_of(theta_1), np.clip(range_m, 1e-30, 1e30)
        fit_mw = np.empty(len(soundings))
        for part in self._batches(soundings):
            fit_mw[part] = self._fit(soundings[part], sine[part], held_m[part])
        residual, poor_fit = _judge(total_mw - fit_mw, floor_mw, soundings.shape)
        margin = np.full(len(soundings), MAX_MARGIN)
        return Location(range_m, theta_1, margin, residual, np.zeros_like(poor_fit), poor_fit)

    def _powers(self, soundings: Complex, noise_mw: float) -> tuple[Real, Real]:
        """Each trial's energy (B,), and the noise variance (B,) to judge it by."""
        antennas = len(self._offsets_m)
        if soundings.ndim != 3 or soundings.shape[1] < 1 or soundings.shape[2] != antennas:
            raise InputError(
                f"soundings must be (trials, soundings, {antennas}), not {soundings.shape}"
            )
        total_mw = energy(soundings).sum(axis=1)
        if not np.isfinite(total_mw).all():
            raise InputError("soundings must be finite")
        return total_mw, np.maximum(total_mw * (_MIN_NOISE / antennas), noise_mw + TINY)

    def _batches(self, soundings: Complex) -> list[slice]:
        rows = max(self._lobes.max_lobes, soundings.shape[1])
        return blocks(len(soundings), _BATCH_ENTRIES // (rows * len(self._offsets_m)))

    def _fit(self, soundings: Complex, sine: Real, range_m: Real) -> Real:
        """The energy (B,) that positions explain, with one complex gain for each sounding."""
        geometry = paths(self._offsets_m, sine[:, None, None], range_m[:, None, None])
        return np.asarray(explained(soundings, *geometry, self._wavenumber).sum(axis=1))

    def _search(self, observations: Complex) -> tuple[Real, Real, Real, Real, Real]:
        """Range, θ1, the chosen lobe's lead in share, and the best peak's share and point."""
        trial, points = self._lobes.peaks(observations)
        trials = np.arange(len(observations))
        first = trial.searchsorted(trials)
        if self._grid:
            # The grid's own lobe goes first among each trial's. Lobes are compared at their peaks,
            # so that lying between grid points raises no warning.
            range_m, theta_1 = self._grid.best(observations)
            own = self._lobes.climb(observations, np.array([np.sin(theta_1), 1 / range_m]))
            trial, points = np.insert(trial, first, trials), np.insert(points, first, own, axis=1)
            first = first + trials
        distance_m, excess_m = paths(self._offsets_m, points[0, :, None], 1 / points[1, :, None])
        share = explained(observations[trial], distance_m, excess_m, self._wavenumber)
        best = np.lexsort((-share, trial))[first]
        chosen = first if self._grid else best
        if not self._grid:
            range_m = np.minimum(
                np.maximum(1 / points[1, best], self._ranges_m[0]), self._ranges_m[1]
            )
            theta_1 = np.arcsin(points[0, best])
        # Peaks are on different lobes if some path differs by half a wavelength.
        distinct = np.abs(excess_m - excess_m[chosen[trial]]).max(axis=1) > np.pi / self._wavenumber
        rival = np.maximum(np.maximum.reduceat(share * distinct, first), RIVAL * share[best])
        return (
            range_m,
            theta_1,
            np.maximum(share[chosen] - rival, 0.0),
            share[best],
            points[:, best],
        )


def _combine(soundings: Complex) -> Complex:
    """One observation (B, M) from S: their sum in phase, with the noise variance of one."""
    if soundings.shape[1] == 1:
        return soundings[:, 0]
    weights = np.linalg.eigh(np.vecdot(soundings[:, :, None], soundings[:, None]))[1][..., -1]
    return np.asarray((weights[..., None] * soundings).sum(axis=1))


def _judge(left_mw: Real, noise_mw: Real, shape: tuple[int, ...]) -> tuple[Real, NDArray[np.bool_]]:
    """The residual (B,), from the energy that the fit left, and whether it is too large."""
    # Each sounding's gain takes up one complex dimension, and the position one more. Noise leaves
    # a gamma variable in the rest, whose quantile is Wilson and Hilferty's.
    freedom = max(shape[1] * (shape[2] - 1) - 1, 1)
    quantile = (1 - 1 / (9 * freedom) + _POOR_DEVIATIONS / (3 * freedom**0.5)) ** 3
    residual = np.maximum(left_mw, 0.0) / (freedom * noise_mw)
    return residual, residual > max(quantile, _MIN_POOR_RESIDUAL)
