"""The track of the UE's first antenna: search near the prediction, check the lobe, and filter."""

import cmath
from typing import NamedTuple

import numpy as np

from bs_node.estimation.local_search import Fix, LocalSearch, Point
from bs_node.estimation.verdict import AMBIGUOUS_MARGIN
from bs_node.estimator import AodEstimator, SearchRegion, locator
from nearfield.imm import Motion
from protocol.scheme import BsRound
from protocol.tracking import span_s

_MOST_LEAD, _LEAST_LEAD, _LEAD_DECAY = 30.0, 10.0, 0.4
"""In log-likelihood. The lead falls in each round without a full search, and below the least it
calls for one. So no lobe is held unchecked for more than 51 rounds."""
_SAME_LOBE = 0.3
"""In rad² of phase error."""
_JUMP_M, _JUMP_LIKELIHOOD = 0.25, 25.0
"""A prediction has lost the track if it misses by this far, and by this much log-likelihood."""


class PositionTrack(NamedTuple):
    """What the BS knows of a UE's position after a round's SRS."""

    motion: Motion
    """Of the point (u, q)."""
    lead: float
    """The log-likelihood by which the tracked lobe leads the others, added up over the rounds."""
    warnings: tuple[str, ...]


class PositionTracker:
    """Advances tracks. `estimator` does the full searches."""

    def __init__(self, estimator: AodEstimator) -> None:
        self._estimator, self._setup = estimator, estimator.setup
        setup = self._setup
        ranges_m = setup.min_range_m, setup.max_range_m
        self._local = LocalSearch(setup.bs_offsets_m, setup.ul_wavelength_m, *ranges_m)

    def position_m(self, track: PositionTrack, later_s: float = 0.0) -> complex:
        """x + jy, so long after the track's last round."""
        return self._local.position_m(self._point(track, later_s))

    def advance(self, track: PositionTrack | None, round: BsRound) -> PositionTrack:
        """The track after this round's soundings."""
        if track is None:
            fix, lead, poor_fit = self._search(round)
            disputed = lost = False
        else:
            expected = self._point(track, span_s(round.time_s - track.motion.time_s))
            fix, lead, poor_fit, disputed = self._measure(round, expected, track.lead)
            miss_m = abs(self._local.position_m(fix.point) - self._local.position_m(expected))
            lost = miss_m > _JUMP_M and fix.snr * fix.phase_error(expected) > _JUMP_LIKELIHOOD
        measurement = np.array(fix.point), fix.variances
        if track is not None and track.motion.reaches(round.time_s):
            motion = track.motion.updated(round.time_s, *measurement)
        else:
            motion = Motion.start(round.time_s, span_s(round.period_s), *measurement)
        warnings = ("ambiguous",) * (disputed or lead < AMBIGUOUS_MARGIN)
        return PositionTrack(
            motion, lead, warnings + ("poor_fit",) * poor_fit + ("track_lost",) * lost
        )

    def _measure(
        self, round: BsRound, expected: Point, lead: float
    ) -> tuple[Fix, float, bool, bool]:
        """The fix, its lobe's lead, whether it fits poorly, and whether another fits better."""
        near = self._peak(round, expected)
        sure = near.snr > self._local.weakest_snr and near.phase_error(expected) < _SAME_LOBE
        if sure and not near.poor_fit and lead > _LEAST_LEAD:
            return near, lead - _LEAD_DECAY, self._reflected(round, near), False
        best, margin, poor_fit = self._search(round)
        if best.phase_error(near.point) < _SAME_LOBE:
            return best, min(lead + margin, _MOST_LEAD), poor_fit, False
        behind = (best.fit_mw - near.fit_mw) / best.noise_mw
        if behind > lead:
            return best, min(behind - lead, margin), poor_fit, False
        return near, min(lead - behind, _MOST_LEAD), near.poor_fit, behind > AMBIGUOUS_MARGIN

    def _search(self, round: BsRound) -> tuple[Fix, float, bool]:
        """The full search's fix, its margin, and whether it fits poorly."""
        found = self._estimator.locate_in_band(round.wideband_srs[None], round.noise_mw)
        start = self._local.point_of(cmath.rect(found.range_m[0], found.theta_1[0]))
        return self._peak(round, start), float(found.margin[0]), bool(found.poor_fit[0])

    def _peak(self, round: BsRound, start: Point) -> Fix:
        band, soundings = self._setup.band, round.srs
        if band.subcarriers > 1:
            place = np.array(cmath.polar(self._local.position_m(start)))[:, None]
            search = locator(SearchRegion.of(self._setup))
            [soundings] = search.combine(round.wideband_srs[None], band, *place)
        return self._local.peak(soundings, round.noise_mw / band.subcarriers, start)

    def _reflected(self, round: BsRound, fix: Fix) -> bool:
        """Whether a wide band shows paths at other delays, which combining has left out."""
        band = self._setup.band
        if band.subcarriers == 1:
            return False
        place = np.array(cmath.polar(self._local.position_m(fix.point)))[:, None]
        search = locator(SearchRegion.of(self._setup))
        return bool(search.misfit(round.wideband_srs[None], band, round.noise_mw, *place)[1][0])

    def _point(self, track: PositionTrack, later_s: float) -> Point:
        return self._local.within(*track.motion.ahead(later_s))
