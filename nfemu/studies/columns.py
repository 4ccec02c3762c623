"""A study's columns, one entry per trial: what was measured, and what the analysis predicts.

For each quantity Q of `QUANTITIES`, with its unit U:

    Q_true_U, Q_estimate_U, Q_error_U     the estimate is the one that the BS reconstructs H from
    Q_crlb_U2                             the bound on the squared error
    Q_predicted_U2                        the squared error expected to first order
    Q_floor_U2, Q_quantization_U2         azimuth and elevation: the other parts of the prediction

Then the `SCORES`, the counts failed, soundings, ambiguous and poor_fit, the `COSTS`, `IN_TIME`
and the `TRACKING_WARNINGS`.
What is unknown or does not apply is NaN. What the pilots cannot reveal has the bound inf.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nearfield.units import Real
from nfemu.record import Record
from nfemu.scenario import Scenario
from nfemu.studies.predictions import QUANTITIES, predicted

Columns: TypeAlias = dict[str, NDArray[Any]]

SCORES = "nmse_db", "rate_bps_hz", "ideal_rate_bps_hz", "sgcs"
WARNINGS = "ambiguous", "poor_fit"
COSTS = "dl_bits", "ul_bits", "srs_uses", "csi_rs_uses", "retries"
IN_TIME = "time_s", "aged_nmse_db", "aged_rate_bps_hz"
TRACKING_WARNINGS = "track_lost", "weak_srs"


def of_records(scenario: Scenario, records: Sequence[Record]) -> Columns:
    """Every column, from one UE's rounds."""
    unknown = [math.nan] * len(QUANTITIES)
    truth = np.array([record.truth or unknown for record in records])
    soundings = np.array([record.soundings for record in records])
    costs = [(*r.payload_bits, *(r.pilot_uses or (None, None)), r.retries) for r in records]
    return {
        "failed": np.array([int(record.status == "failed") for record in records]),
        **_compared(truth, np.array([record.estimate or unknown for record in records])),
        **{name: np.array([getattr(each, name) for each in records], float) for name in SCORES},
        "soundings": soundings,
        **_warned(records, WARNINGS),
        **predicted(scenario, scenario.ue_settings(records[0].ue), truth, soundings),
        **dict(zip(COSTS, np.array(costs, float).T, strict=True)),
        **{name: np.array([getattr(each, name) for each in records], float) for name in IN_TIME},
        **_warned(records, TRACKING_WARNINGS),
    }


def _warned(records: Sequence[Record], names: Sequence[str]) -> Columns:
    return {name: np.array([int(name in each.warnings) for each in records]) for name in names}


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
