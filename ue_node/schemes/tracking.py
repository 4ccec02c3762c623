"""The UE's half of `tracking`: it follows its azimuth, and corrects the course that the BS has."""

import math
from typing import NamedTuple

from protocol.plugins import register
from protocol.scheme import UeRound, UeScheme, Uplink
from protocol.timing import Timing
from protocol.tracking import MAX_CORRECTION, Course, Format, Report, span_s
from ue_node.estimation.azimuth_track import AzimuthTrack, advance
from ue_node.estimator import OrientationEstimator

_TOLERANCE = 0.7
"""In deviations of one round's fit. A course that is nearer to the track is not corrected."""


class _State(NamedTuple):
    """What the UE keeps."""

    track: AzimuthTrack
    cell: int
    course: Course


@register("tracking")
class Tracking(UeScheme):
    """Filters its own fits, and sends only what the BS's extrapolation lacks."""

    uses_srs = uses_estimators = uses_time = remembers = True
    estimator: OrientationEstimator

    def prepare(self) -> None:
        self._format = Format(self.setup)

    def feedback(self, round: UeRound) -> Uplink:
        round.require_ports(2)
        track, cell, course = round.state or (None, 0, None)
        cell = self._format.read_cell(round.downlink, cell)
        track = advance(track, round, self._format.reference_m(cell), self.estimator)
        timing = Timing(round.time_s, round.period_s)
        report = self._report(track, course, timing)._replace(poor_fit=track.poor_fit)
        course = self._format.follow(course, report, timing)
        return Uplink(self._format.write_report(report), _State(track, cell, course))

    def _report(self, track: AzimuthTrack, course: Course | None, timing: Timing) -> Report:
        """What brings the course to the track, both now and a period later."""
        step, period_s = self._format.azimuth_step, span_s(timing.period_s)
        [now], [later] = track.motion.ahead(0.0), track.motion.ahead(period_s)
        whole = Report(round(now / step) % 2**self._format.azimuth_bits, anew=True)
        if course is None or track.lost:
            return whole
        miss = math.remainder(now - course.at(timing.time_s), math.tau)
        drift = later - now - course.rate * period_s
        if max(abs(miss), abs(miss + drift)) < max(_TOLERANCE * track.deviation, step):
            return Report()
        rate = drift / period_s / self._format.rate_step(period_s) if period_s else 0.0
        steps = round(miss / step), round(rate)
        return Report(*steps) if max(map(abs, steps)) <= MAX_CORRECTION else whole
