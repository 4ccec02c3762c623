"""The refined search: find the likelihood's strong lobes on a lattice, and climb each.

A lattice for a very large array would not fit in memory. It is then made for the array's first
antennas only, and each lobe is followed as the rest are taken in, a few at a time.
"""

import numpy as np
from numpy.typing import NDArray

from bs_node.estimation.ascent import Ascent
from bs_node.estimation.dictionary import Dictionary, dictionary_bytes
from bs_node.estimation.lattice import Lattice
from bs_node.estimation.steering import BLOCK, blocks, unit
from nearfield.units import Complex, Real

RIVAL = 0.5
"""A lobe is climbed if its best lattice point explains this much of what the best of all does."""
_BUDGET_BYTES = 48 * 2**20
"""The lattice is made for fewer antennas until it fits in this, if the array allows."""
_MIN_ANTENNAS = 32
_SHRINK = 0.8
_MAX_GROWTH = 1.6
"""A peak found on one aperture is still within its lobe on an aperture this much longer."""
_SCORES = 2**19
"""Lattice scores to hold at once."""


def plan(whole: Lattice) -> tuple[Lattice, list[int], float]:
    """The lattice to search, the rising antenna counts to climb with, and the lattice's bytes."""
    offsets_m, lattice = whole.offsets_m, whole
    counts = [len(offsets_m)]
    while (size := dictionary_bytes(lattice.size(), counts[0])) > _BUDGET_BYTES:
        aperture_m = offsets_m[counts[0] - 1]
        count = int(np.searchsorted(offsets_m, _SHRINK * aperture_m, side="right"))
        if count < _MIN_ANTENNAS or offsets_m[count - 1] * _MAX_GROWTH < aperture_m:
            break
        counts.insert(0, count)
        lattice = Lattice(
            offsets_m[:count], whole.wavelength_m, whole.min_range_m, whole.max_range_m
        )
    return lattice, counts, size


class LobeSearch:
    """Finds the peaks of the strong lobes in the region that a lattice covers."""

    def __init__(self, whole: Lattice) -> None:
        lattice, counts, _ = plan(whole)
        sine, range_m, self._neighbours = lattice.build()
        self._dictionary = Dictionary(lattice.offsets_m, whole.wavelength_m, sine, range_m)
        self._points = np.array([sine, 1 / range_m])
        self._stages = [
            Ascent(whole.offsets_m[:n], whole.wavelength_m, whole.min_range_m, whole.max_range_m)
            for n in counts
        ]
        grating_lobes = 2 * lattice.offsets_m[-1] / (counts[0] - 1) / whole.wavelength_m
        self.max_lobes = int(min(8 + 8 * grating_lobes, 512))
        """For one observation. Sparser arrays have more lobes of nearly equal height."""

    def peaks(self, observations: Complex) -> tuple[NDArray[np.intp], Real]:
        """Each peak's trial (C,), rising, and its sin θ1 and 1 / r, (2, C).

        `observations` are (B, M), of norm 1. Every trial has a peak, and may have one twice.
        """
        seen = self._seen_by(self._stages[0], observations)
        found = [
            self._starts(seen[part], part.start)
            for part in blocks(len(seen), _SCORES // self._points.shape[1])
        ]
        trial, index = found[0] if len(found) == 1 else np.concatenate(found, axis=1)
        points = self._points[:, index]
        for stage in self._stages:
            seen = self._seen_by(stage, observations)
            for part in blocks(len(trial), BLOCK // seen.shape[1]):
                points[:, part] = stage.climb(seen[trial[part]], points[:, part])
        return trial, points

    def climb(self, observations: Complex, starts: Real) -> Real:
        """The peak (2, B) of the lobe that each trial's start (2, B) is on."""
        return self._stages[-1].climb(observations, starts)

    def _seen_by(self, stage: Ascent, observations: Complex) -> Complex:
        whole = stage is self._stages[-1]
        return observations if whole else unit(observations[:, : len(stage.offsets_m)])

    def _starts(self, seen: Complex, first: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The trial and the lattice index of each strong local maximum."""
        scores = self._dictionary.correlate(seen)
        strong = np.flatnonzero(scores >= RIVAL**0.5 * scores.max(axis=1, keepdims=True))
        trial, index = np.divmod(strong, scores.shape[1])
        height = scores[trial, index]
        top = height >= scores[trial, self._neighbours[:, index]].max(axis=0)
        trial, index = trial[top], index[top]
        if len(trial) > self.max_lobes:
            order = np.lexsort((-height[top], trial))
            rank = np.arange(len(trial)) - np.searchsorted(trial, trial)
            keep = np.sort(order[rank < self.max_lobes])
            trial, index = trial[keep], index[keep]
        return trial + first, index
