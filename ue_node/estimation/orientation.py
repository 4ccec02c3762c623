"""Step S.6: the UE's orientation from the CSI-RS, once the BS has told it where it is."""

from functools import cache

import numpy as np

from nearfield.units import Complex, Orientation, Real, Search
from ue_node.estimation.orientation_lobes import refined_search
from ue_node.estimation.orientation_model import BLOCK, Fit, shadow_of

GRID_POINTS = 360
"""The paper's, over [0, π] with both ends."""
_TURN = 2 * np.pi
MAX_GRID_WORK = 2**26
"""Paths in one trial's grid search. Only the sphere's grid can need more; it is then refined."""
_FINALISTS = 8
"""Grid points that single precision ranks highest, among which double precision decides."""


def estimate_orientation(
    observations: Complex,
    range_m: Real,
    theta_1: Real,
    ue_offsets_m: Real,
    port_offsets_m: Real,
    wavelength_m: float,
    orientation: Orientation,
    search: Search,
    gain_per_port: bool,
) -> tuple[Real, Real]:
    """The maximum-likelihood azimuth and elevation (B,), in radians.

    `observations` (B, N, P) is the correlated CSI-RS in √mW, by UE antenna and port. `range_m` and
    `theta_1` (B,) place the UE's first antenna. The unknown complex gain is common to the ports, or
    each port's own. Azimuth is in [0, π] for "half-plane" and otherwise in [0, 2π); elevation is in
    [0, π/2]. A single antenna has no orientation, and gets π/2 for both.
    """
    trials, antennas, ports = observations.shape
    shadows = np.ones(trials, dtype=np.complex128)
    on_grid = search == "grid" and len(_grid(orientation)) * antennas * ports <= MAX_GRID_WORK
    chunk = max(1, BLOCK // (antennas * ports))
    for first in range(0, trials if antennas > 1 else 0, chunk):
        some = slice(first, first + chunk)
        fit = Fit.of(
            observations[some],
            range_m[some],
            theta_1[some],
            ue_offsets_m,
            port_offsets_m,
            wavelength_m,
            gain_per_port,
        )
        shadows[some] = (_grid_search if on_grid else refined_search)(fit, orientation)
    azimuth = np.arctan2(shadows.real, shadows.imag)
    # A tiny negative angle comes out of the first remainder as 2π itself.
    azimuth = np.abs(azimuth) if orientation == "half-plane" else azimuth % _TURN % _TURN
    if orientation == "sphere":
        return azimuth, np.arcsin(np.minimum(np.abs(shadows), 1))
    return azimuth, np.full(trials, np.pi / 2)


def orientation_fit(
    observation: Complex,
    range_m: float,
    theta_1: float,
    ue_offsets_m: Real,
    port_offsets_m: Real,
    wavelength_m: float,
    gain_per_port: bool,
    azimuth: Real,
    elevation: Real,
) -> Real:
    """The share (A,) of one observation's (N, P) energy that each of A orientations explains."""
    position = np.array([range_m]), np.array([theta_1])
    fit = Fit.of(
        observation[None], *position, ue_offsets_m, port_offsets_m, wavelength_m, gain_per_port
    )
    return np.asarray(fit.shares(shadow_of(azimuth, elevation)[None])[0])


def _grid_search(fit: Fit, orientation: Orientation) -> Complex:
    """The grid's shadows (B,) that fit best."""
    grid = _grid(orientation)
    trials = fit.samples.shape[2]
    shadows = np.empty(trials, dtype=np.complex128)
    chunk = max(1, 4 * BLOCK // len(grid))
    for first in range(0, trials, chunk):
        part = fit.take(slice(first, first + chunk))
        rows = np.arange(part.samples.shape[2])
        rough = part.shares(np.broadcast_to(grid, (len(rows), len(grid))), np.float32)
        finalists = grid[np.sort(np.argpartition(rough, -_FINALISTS)[:, -_FINALISTS:])]
        shadows[first : first + chunk] = finalists[rows, part.shares(finalists).round(12).argmax(1)]
    return shadows


@cache
def _grid(orientation: Orientation) -> Complex:
    """The shadows (A,) that `search = "grid"` tries."""
    steps = GRID_POINTS - 1
    if orientation == "half-plane":
        return shadow_of(np.linspace(0, np.pi, GRID_POINTS))
    if orientation == "plane":
        return shadow_of(np.arange(2 * steps) * (np.pi / steps))
    # Rings of equal sin ω, with rings and points both about 1° apart: twice the paper's step.
    rings = round(steps / _TURN)
    points = [np.zeros(1, dtype=np.complex128)]
    for ring in range(1, rings + 1):
        count = round(steps * ring / rings)
        points.append(ring / rings * shadow_of(np.arange(count) * (_TURN / count)))
    return np.concatenate(points)
