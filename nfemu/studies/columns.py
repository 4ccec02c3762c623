"""A study's columns, one entry per trial: what was measured, and what the analysis predicts.

For each quantity Q of `QUANTITIES`, with its unit U:

    Q_true_U, Q_estimate_U, Q_error_U     the estimate is the one that the BS rebuilds H from
    Q_crlb_U2                             the bound on the squared error
    Q_predicted_U2                        the squared error expected to first order
    Q_floor_U2, Q_quantization_U2         azimuth and elevation: the other parts of the prediction

Then nmse_db, rate_bps_hz, ideal_rate_bps_hz, and the counts failed, soundings, ambiguous and
poor_fit. What is unknown or does not apply is NaN. What the pilots cannot reveal has the bound inf.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nearfield.bounds import AodBounds, aod_bounds, joint_bounds, orientation_bounds
from nearfield.geometry import Pose, theta_m_of
from nearfield.units import Real, to_db
from nfemu.record import Record
from nfemu.scenario import Scenario
from nfemu.studies.trials import Trials
from ue_node.settings import UeSettings

Columns: TypeAlias = dict[str, NDArray[Any]]

QUANTITIES = {
    "range": "m",
    "theta_1": "deg",
    "theta_m": "deg",
    "azimuth": "deg",
    "elevation": "deg",
}
PLACE, POINTING = ("range", "theta_1", "theta_m"), ("azimuth", "elevation")
PARTS = dict.fromkeys(PLACE, ("crlb", "predicted")) | dict.fromkeys(
    POINTING, ("crlb", "floor", "quantization", "predicted")
)
"""The predicted columns of each quantity."""
WARNINGS = "ambiguous", "poor_fit"

_Variances: TypeAlias = dict[tuple[str, str], Real]
"""By quantity and part, (B,) in m² or rad²."""


def of_trials(trials: Trials) -> Columns:
    """Every column, from batched trials."""
    estimates = trials.estimates()
    rebuilt, aperture_m = trials.rebuild(estimates), trials.scenario.bs.aperture_m
    count = len(trials.rounds)
    truth = np.full((count, 5), np.nan)
    if trials.poses is not None:
        truth = _geometry(trials.poses, aperture_m)
    counts = np.zeros((3, count), dtype=np.int64)
    if trials.scenario.acquisition.scheme == "two-stage":
        found = trials.uplink.location
        counts[:] = trials.uplink.soundings, found.ambiguous, found.poor_fit
    return {
        "failed": np.zeros(count, dtype=np.int64),
        **_compared(truth, _geometry(estimates, aperture_m)),
        "nmse_db": to_db(trials.nmse(rebuilt)),
        "rate_bps_hz": trials.rate(rebuilt),
        "ideal_rate_bps_hz": trials.ideal_rate,
        **dict(zip(("soundings", *WARNINGS), counts, strict=True)),
        **predicted(trials.scenario, trials.ue, trials.poses, counts[0]),
    }


def of_records(scenario: Scenario, records: Sequence[Record]) -> Columns:
    """Every column, from one UE's rounds over ZeroMQ."""
    unknown = [math.nan] * len(QUANTITIES)
    truth = np.array([record.truth or unknown for record in records])
    poses = None if np.isnan(truth).any() else Pose(truth[:, 0], *np.radians(truth.T[[1, 3, 4]]))
    soundings = np.array([record.soundings for record in records])
    return {
        "failed": np.array([int(record.status == "failed") for record in records]),
        **_compared(truth, np.array([record.estimate or unknown for record in records])),
        **{
            name: np.array([getattr(record, name) for record in records], dtype=np.float64)
            for name in ("nmse_db", "rate_bps_hz", "ideal_rate_bps_hz")
        },
        "soundings": soundings,
        **{name: np.array([int(name in each.warnings) for each in records]) for name in WARNINGS},
        **predicted(scenario, scenario.ue_settings(records[0].ue), poses, soundings),
    }


def _geometry(poses: Pose, aperture_m: float) -> Real:
    """The `QUANTITIES` (B, 5) of poses (B,), in their units."""
    theta_m = theta_m_of(poses.range_m, poses.theta_1, aperture_m)
    angles = np.degrees([poses.theta_1, theta_m, poses.azimuth, poses.elevation])
    return np.column_stack([poses.range_m, *angles])


def _compared(truth: Real, estimate: Real) -> Columns:
    """The true, estimate and error columns of two geometries (B, 5)."""
    error = estimate - truth
    error[:, 3] -= 360 * np.round(error[:, 3] / 360)
    # ω and its mirror image 180° − ω give the same channel.
    error[:, 4] = np.abs(90 - truth[:, 4]) - np.abs(90 - estimate[:, 4])
    return {
        f"{quantity}_{kind}_{unit}": values[:, index]
        for index, (quantity, unit) in enumerate(QUANTITIES.items())
        for kind, values in (("true", truth), ("estimate", estimate), ("error", error))
    }


def predicted(
    scenario: Scenario, ue: UeSettings, poses: Pose | None, soundings: NDArray[Any]
) -> Columns:
    """The predicted columns at true poses (B,), for trials that used so many SRS (B,).

    They are those of the pure line of sight and an unquantized search, whatever the scenario's
    impairments and search. The analysis does not cover the compact codec, which gets bounds only.
    """
    found: _Variances = {}
    if poses is not None and scenario.acquisition.scheme == "two-stage":
        found = _two_stage(scenario, ue, poses, np.maximum(soundings, 1))
    elif poses is not None:
        found = _dl_only(scenario, ue, poses)
    return {
        f"{quantity}_{part}_{unit}2": found.get((quantity, part), np.full(len(soundings), np.nan))
        * (math.degrees(1) ** 2 if unit == "deg" else 1.0)
        for quantity, unit in QUANTITIES.items()
        for part in PARTS[quantity]
    }


def _two_stage(scenario: Scenario, ue: UeSettings, poses: Pose, soundings: Real) -> _Variances:
    bs, steps = scenario.bs, _steps(scenario)
    first = aod_bounds(
        poses,
        bs.offsets,
        bs.ul_wavelength_m,
        power_mw=ue.power_mw,
        noise_mw=bs.noise_mw,
        pilot_length=scenario.acquisition.srs_length,
    )
    second = orientation_bounds(
        poses,
        first.covariance / soundings[:, None, None],
        **downlink_arguments(scenario, ue),
        aod_steps=steps[:2],
        orientation_steps=steps[2:],
    )
    # The BS keeps its own estimate of the place, so no quantizer touches it.
    found = {(q, part): value / soundings for q, value in _place(first) for part in PARTS[q]}
    parts = {"crlb": second.crlb}
    if scenario.quantization.codec != "compact":
        rounding = second.aod_quantization + second.orientation_quantization
        parts |= {"floor": second.floor, "quantization": rounding, "predicted": second.total}
    return found | {(q, part): v for part, matrix in parts.items() for q, v in _pointing(matrix)}


def _dl_only(scenario: Scenario, ue: UeSettings, poses: Pose) -> _Variances:
    bounds = joint_bounds(poses, **downlink_arguments(scenario, ue))
    crlb = dict(_place(bounds) + _pointing(bounds.orientation))
    found = {(quantity, "crlb"): value for quantity, value in crlb.items()}
    if scenario.quantization.codec == "compact":
        return found
    rounding: dict[str, Any] = dict(
        zip(list(QUANTITIES)[1:], np.square(_steps(scenario)) / 12, strict=True)
    )
    # From r = L cos θM / sin(θ1 − θM), by each angle.
    theta_m = theta_m_of(poses.range_m, poses.theta_1, scenario.bs.aperture_m)
    cotangent = 1 / np.tan(np.maximum(poses.theta_1 - theta_m, 1e-12))
    rounding["range"] = poses.range_m**2 * (
        cotangent**2 * rounding["theta_1"]
        + (cotangent - np.tan(theta_m)) ** 2 * rounding["theta_m"]
    )
    for quantity, value in crlb.items():
        found[quantity, "quantization"] = np.zeros_like(value) + rounding[quantity]
        found[quantity, "predicted"] = value + rounding[quantity]
    return found


def downlink_arguments(scenario: Scenario, ue: UeSettings) -> dict[str, Any]:
    """The CSI-RS as `orientation_bounds` and `joint_bounds` take it."""
    return {
        "port_offsets_m": scenario.bs.offsets[np.array(scenario.ports) - 1],
        "ue_offsets_m": ue.offsets,
        "wavelength_m": scenario.bs.dl_wavelength_m,
        "power_mw": scenario.bs.power_mw,
        "noise_mw": ue.noise_mw,
        "pilot_length": scenario.csi_rs_length,
        "planar": scenario.acquisition.orientation != "sphere",
    }


def _steps(scenario: Scenario) -> list[float]:
    """The uniform codec's cells for θ1, θM, φ and ω, in radians; zero for what has none."""
    config, steps = scenario.codec_config(), [0.0] * 4
    spans = np.pi, np.pi, np.pi if config.orientation == "half-plane" else 2 * np.pi, np.pi / 2
    if config.name == "uniform":
        for index, bits in enumerate(config.aod_bits + config.orientation_bits):
            steps[index] = spans[index] / 2**bits
    return steps


def _place(bounds: AodBounds) -> list[tuple[str, Real]]:
    return list(zip(PLACE, (bounds.range_m, bounds.theta_1, bounds.theta_m), strict=True))


def _pointing(covariance: Real) -> list[tuple[str, Real]]:
    return [(POINTING[k], covariance[:, k, k]) for k in range(covariance.shape[-1])]
