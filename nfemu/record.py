"""Scoring: the truth and the BS's estimate, joined into one record per round."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from nearfield.channel import los_channel
from nearfield.geometry import theta_m_of
from nearfield.metrics import ideal_rate, nmse, rate
from nearfield.units import Complex, dbm_to_mw, to_db
from protocol.messages import Report, WirePose


class Geometry(NamedTuple):
    """A pose as people read it."""

    range_m: float
    theta_1_deg: float
    theta_m_deg: float
    azimuth_deg: float
    elevation_deg: float


class PayloadBits(NamedTuple):
    """The quantized geometry of a round, each way."""

    dl: int
    ul: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """One scored round. What a failed round lacks is None."""

    ue: str
    round: int
    status: Literal["ok", "failed"]
    reason: str | None = None
    truth: Geometry | None
    estimate: Geometry | None = None
    nmse_db: float | None = None
    rate_bps_hz: float | None = None
    ideal_rate_bps_hz: float | None = None
    payload_bits: PayloadBits
    wire_bytes: int
    latency_ms: float | None
    soundings: int = 0
    warnings: tuple[str, ...] = ()
    true_channel: Complex | None = field(default=None, repr=False)
    """H, (N, M), at the DL wavelength."""
    rebuilt_channel: Complex | None = field(default=None, repr=False)
    """The BS's H, (N, M). It is right only up to one complex factor."""

    def to_dict(self) -> dict[str, Any]:
        """The record as `--json` prints it: plain data, without the matrices."""
        return {
            "ue": self.ue,
            "round": self.round,
            "status": self.status,
            **({} if self.reason is None else {"reason": self.reason}),
            "truth": self.truth and self.truth._asdict(),
            "estimate": self.estimate and self.estimate._asdict(),
            "nmse_db": self.nmse_db,
            "rate_bps_hz": self.rate_bps_hz,
            "ideal_rate_bps_hz": self.ideal_rate_bps_hz,
            "payload_bits": self.payload_bits._asdict(),
            "wire_bytes": self.wire_bytes,
            "latency_ms": self.latency_ms,
            "soundings": self.soundings,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Keys that it does not know are skipped."""
        given = {each.name: data[each.name] for each in fields(cls) if each.name in data}
        poses = {key: data[key] and Geometry(**data[key]) for key in ("truth", "estimate")}
        bits, warnings = PayloadBits(**data["payload_bits"]), tuple(data["warnings"])
        given.update(poses, payload_bits=bits, warnings=warnings)
        return cls(**given)

    def to_json(self) -> str:
        """`to_dict` as one line of JSON."""
        return json.dumps(self.to_dict(), allow_nan=False)


def score(report: Report, power_dbm: float) -> Record:
    """The record of a round, with its rate at the data power `power_dbm`."""
    bs_m, ue_m = np.array(report.bs_offsets_m), np.array(report.ue_offsets_m)
    wavelength_m = report.dl_wavelength_m
    true = report.matrix.array.copy() if report.matrix else None
    if true is None and report.truth and wavelength_m:
        true = los_channel(report.truth.pose, bs_m, ue_m, wavelength_m)
    scores: dict[str, Any] = {"status": "failed", "reason": report.reason}
    if report.estimate and wavelength_m and true is not None:
        rebuilt = los_channel(report.estimate.pose.pose, bs_m, ue_m, wavelength_m)
        powers_mw = dbm_to_mw(power_dbm), dbm_to_mw(report.ue_noise_dbm)
        scores = {
            "status": "ok",
            "estimate": _geometry(report.estimate.pose, report),
            "nmse_db": float(to_db(nmse(true, rebuilt))),
            "rate_bps_hz": float(rate(true, rebuilt, *powers_mw)),
            "ideal_rate_bps_hz": float(ideal_rate(true, *powers_mw)),
            "soundings": report.estimate.soundings,
            "warnings": report.estimate.warnings,
            "rebuilt_channel": rebuilt,
        }
    return Record(
        ue=report.ue,
        round=report.round,
        truth=_geometry(report.truth, report) if report.truth else None,
        payload_bits=PayloadBits(report.dl_bits, report.ul_bits),
        wire_bytes=report.wire_bytes,
        latency_ms=report.latency_ms,
        true_channel=true,
        **scores,
    )


def _geometry(pose: WirePose, report: Report) -> Geometry:
    theta_m = float(theta_m_of(pose.range_m, pose.theta_1_rad, report.bs_offsets_m[-1]))
    angles = pose.theta_1_rad, theta_m, pose.azimuth_rad, pose.elevation_rad
    return Geometry(pose.range_m, *map(_degrees, angles))


def _degrees(radians: float) -> float:
    """In degrees, and 30 rather than 29.999999999999996 if that is the very same angle."""
    short = round(math.degrees(radians), 10)
    return short if math.radians(short) == radians else math.degrees(radians)
