"""The refined search: sample the fit finely enough to see every lobe, and climb the best ones."""

import math

import numpy as np
from numpy.typing import NDArray

from nearfield.units import Complex, Orientation, Real
from ue_node.estimation.orientation_climb import climb
from ue_node.estimation.orientation_model import BLOCK, Fit, shadow_of

MAX_WORK = 2**24
"""Paths evaluated in one trial's scan: points times antennas times ports."""
_MAX_POINTS = 2**18
_MAX_LOBES = 256
_CIRCLE_PHASE, _DISC_PHASE = np.pi / 4, np.pi / 2
"""How far the last antenna's phase turns from one point to the next, in radians."""
_CIRCLE_KEEP, _DISC_KEEP = 0.95, 0.7
"""A lobe sampled below this part of the best cannot win. Half a step off its top, a lobe keeps
cos²(phase / 4) of its height or more, along each axis."""
_FEWEST_STEPS = 48
"""In half a turn. A small array's mirror lobes, either side of the line of sight, need these."""


def refined_search(fit: Fit, orientation: Orientation) -> Complex:
    """The shadows (B,) that fit best."""
    if orientation != "sphere":
        return _search(fit, orientation, 0.0)
    # Across the line of sight the fit varies only as fast as the ports' directions differ. Trials
    # share a scan if that spread rounds up to the same power of √2.
    spread = np.abs(np.sin(np.angle(fit.rays_m * _sight(fit).conj()))).max(0)
    levels = np.ceil(2 * np.log2(np.maximum(spread, 1e-6)))
    shadows = np.empty(len(levels), dtype=np.complex128)
    for level in set(levels.tolist()):
        (trials,) = (levels == level).nonzero()
        shadows[trials] = _search(fit.take(trials), orientation, 2 ** (level / 2))
    return shadows


def _sight(fit: Fit) -> Complex:
    """Unit vectors (B,) halfway between the directions from the outermost ports."""
    angles = np.angle(fit.rays_m)
    return np.asarray(np.exp(0.5j * (angles.min(0) + angles.max(0))))


def _search(fit: Fit, orientation: Orientation, spread: float) -> Complex:
    antennas, ports, trials = fit.samples.shape
    stages, shape = _plan(fit, orientation, spread)
    lobes = min(_MAX_LOBES, max(4, 8 * BLOCK // (antennas * ports)))
    chunk = max(1, 4 * BLOCK // math.prod(shape))
    climbers = max(1, BLOCK // (antennas * ports))
    shadows = np.empty(trials, dtype=np.complex128)
    for first in range(0, trials, chunk):
        part = fit if trials <= chunk else fit.take(slice(first, first + chunk))
        scanned = part.first_antennas(stages[0])
        if orientation == "sphere":
            owner, points = _scan_disc(scanned, shape, lobes)
        else:
            owner, points = _scan_circle(scanned, shape[0], orientation == "half-plane", lobes)
        shares = np.empty(len(owner))
        for start in range(0, len(owner), climbers):
            some = slice(start, start + climbers)
            theirs = part.take(owner[some])
            for count in stages:
                points[some], shares[some] = climb(
                    theirs.first_antennas(count), points[some], orientation
                )
        rivals = len(owner) > part.samples.shape[2]
        best = points[_leaders(owner, shares, 1)] if rivals else points
        shadows[first : first + chunk] = best if orientation == "sphere" else shadow_of(best.real)
    return shadows


def _plan(fit: Fit, orientation: Orientation, spread: float) -> tuple[list[int], tuple[int, int]]:
    """How many antennas each climb uses, and the scan's points along and across the line of sight.

    An array too large to scan within MAX_WORK is scanned on its first antennas. Each later climb
    then doubles the aperture, so that it starts on the lobe that the one before it found.
    """
    antennas, ports, _ = fit.samples.shape
    count = antennas
    while True:
        phase = fit.wavenumber * float(fit.offsets_m[count - 1])
        if orientation == "sphere":
            along = max(math.ceil(np.pi * phase / _DISC_PHASE), 8) + 1
            across = max(math.ceil(2 * phase * spread / _DISC_PHASE), 2) + 1
        else:
            steps = max(math.ceil(np.pi * phase / _CIRCLE_PHASE), _FEWEST_STEPS)
            along, across = steps + 1 if orientation == "half-plane" else 2 * steps, 1
        allowed = min(_MAX_POINTS, MAX_WORK // (count * ports))
        if along * across <= allowed or count == 2:
            break
        count = max(2, count * 7 // 8)
    across = min(across, math.isqrt(allowed))
    stages = [count]
    while count < antennas:
        doubled = np.searchsorted(fit.offsets_m, 2 * fit.offsets_m[count - 1], side="right")
        count = max(count + 1, int(doubled))
        stages.append(count)
    return stages, (min(along, allowed // across), across)


def _scan_circle(
    fit: Fit, count: int, half: bool, lobes: int
) -> tuple[NDArray[np.intp], Real | Complex]:
    """The trial and the azimuth of each lobe worth climbing."""
    step = np.pi / (count - 1) if half else 2 * np.pi / count
    # One point beyond each end gives every point two neighbours.
    azimuths = np.arange(-1, count + 1) * step
    shadows = shadow_of(azimuths)[None].repeat(fit.samples.shape[2], 0)
    shares = fit.shares(shadows, np.float32)
    inner = shares[:, 1:-1]
    peak = inner >= _CIRCLE_KEEP * inner.max(1, keepdims=True)
    rising = inner[:, 1:] > inner[:, :-1]
    peak[:, 1:] &= rising
    peak[:, :-1] &= ~rising
    owner, index = peak.nonzero()
    if len(owner) > lobes:
        kept = _leaders(owner, inner[owner, index], lobes)
        owner, index = owner[kept], index[kept]
    before, at, after = shares[owner, index + np.arange(3)[:, None]]
    vertex = (after - before) / np.maximum(4 * at - 2 * (before + after), 1e-30)
    start = (index + np.minimum(np.maximum(vertex, -0.5), 0.5)) * step
    return owner, np.minimum(np.maximum(start, 0), np.pi) if half else start


def _scan_disc(
    fit: Fit, shape: tuple[int, int], lobes: int
) -> tuple[NDArray[np.intp], Real | Complex]:
    """The trial and the shadow of each lobe worth climbing."""
    cone = np.linspace(0, np.pi, shape[0])[:, None]
    points = np.cos(cone) + 1j * np.sin(cone) * np.linspace(-1, 1, shape[1])
    shadows = _sight(fit)[:, None] * points.ravel()
    shares = fit.shares(shadows, np.float32)
    peak = (shares >= _DISC_KEEP * shares.max(1, keepdims=True)).reshape(-1, *shape)
    table = shares.reshape(peak.shape)
    for heights, marks in (table, peak), (table.swapaxes(1, 2), peak.swapaxes(1, 2)):
        rising = heights[:, 1:] > heights[:, :-1]
        marks[:, 1:] &= rising
        marks[:, :-1] &= ~rising
    owner, index = peak.reshape(shares.shape).nonzero()
    kept = _leaders(owner, shares[owner, index], lobes)
    return owner[kept], shadows[owner[kept], index[kept]]


def _leaders(owner: NDArray[np.intp], shares: Real, count: int) -> NDArray[np.intp]:
    """Indices of each trial's `count` highest shares. `owner` lists their trials, in order."""
    # Rounding makes equal lobes tie, so that the first wins whatever the last digits say.
    order = np.lexsort((-shares.round(12), owner))
    return np.asarray(order[np.arange(len(owner)) - owner.searchsorted(owner) < count])
