"""A row's means with their 95% intervals, and the rate that is left after the overhead."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nearfield.units import Real
from nfemu.studies import statistics
from nfemu.studies.compare.entries import Entry
from nfemu.studies.compare.measure import Measured, Rounds
from nfemu.studies.compare.together import REGULARIZATIONS, Together
from nfemu.studies.statistics import Interval

Row: TypeAlias = dict[str, Any]
"""As `--json` prints it. None stands for what does not apply, or for a mean of no rounds."""


class Block(NamedTuple):
    """The coherence block of each subcarrier. Together they pay for one round."""

    uses: int = 5000
    bits_per_use: float = 1.0
    """The efficiency of the control channel that carries a scheme's bits."""

    def net(self, rate: Real, pilot_uses: Real, bits: Real, subcarriers: int) -> Real:
        """The rate times the part of the block that is left for data.

        Every subcarrier carries the pilots, and its share of the bits.
        """
        spent = pilot_uses + bits / (self.bits_per_use * subcarriers)
        return np.asarray(rate * np.maximum(1 - spent / self.uses, 0))


def row_of(
    entry: Entry, measured: Measured, block: Block, ues: int | None, receiver: str | None = None
) -> Row:
    """Rounds that failed are counted, and are in no mean."""
    good = ~np.isnan(measured.rounds.rate)
    each = Rounds(*(field[good] for field in measured.rounds))
    if receiver == "sic":
        each = each._replace(rate=each.sic_rate, aged_rate=each.aged_sic_rate)
    elif receiver:
        each = each._replace(rate=each.linear_rate, aged_rate=each.aged_linear_rate)
    elif good.any():
        receiver = "sic" if np.isnan(each.nmse).all() else "linear"
    subcarriers, pilot_uses = entry.scenario.bs.subcarriers, each.srs_uses + each.csi_rs_uses
    net = block.net(each.rate, pilot_uses, each.dl_bits + each.ul_bits, subcarriers)
    costs = "dl_bits", "ul_bits", "srs_uses", "csi_rs_uses", "srs_energy", "csi_rs_energy"
    row = {
        "scheme": entry.scheme,
        "variant": entry.variant,
        **{name: _mean(getattr(each, name)) for name in costs},
        **statistics.mean(each.rate).columns("rate", "bps_hz"),
        "receiver": receiver,
        "ideal_rate_bps_hz": _mean(each.ideal_rate),
        "linear_rate_bps_hz": _mean(each.linear_rate),
        "sic_rate_bps_hz": _mean(each.sic_rate),
        **statistics.mean(net).columns("net_rate", "bps_hz"),
        **_without_unit(statistics.mean(each.sgcs), "sgcs"),
        **_mean_of_known(each.nmse).in_db().columns("nmse", "db"),
    }
    if ues:
        row |= {"ues": ues, **_sum_rates(measured.together, block, subcarriers)}
    return row | {
        "block_uses": block.uses,
        "trials": good.shape[1],
        "failed": int((~good).sum()),
        "reason": measured.reason,
        "subcarriers": subcarriers,
        **_mean_of_known(each.aged_rate).columns("aged_rate", "bps_hz"),
        **_mean_of_known(each.aged_nmse).in_db().columns("aged_nmse", "db"),
    }


def _sum_rates(together: Together | None, block: Block, subcarriers: int) -> Row:
    """Under the one regularization that is best for the row in the mean."""
    rate = ideal = bits = pilot_uses = np.empty(0)
    regularization = None
    if together:
        best = int(together.rates.mean(axis=1).argmax())
        rate, ideal, regularization = together.rates[best], together.ideal, REGULARIZATIONS[best]
        bits, pilot_uses = together.bits, together.pilot_uses
    net = block.net(rate, pilot_uses, bits, subcarriers)
    return {
        **statistics.mean(rate).columns("sum_rate", "bps_hz"),
        "ideal_sum_rate_bps_hz": _mean(ideal),
        **statistics.mean(net).columns("net_sum_rate", "bps_hz"),
        "sum_bits": _mean(bits),
        "sum_pilot_uses": _mean(pilot_uses),
        "regularization": regularization,
    }


def _mean(values: Real) -> float | None:
    return float(values.mean()) if len(values) else None


def _mean_of_known(values: Real) -> Interval:
    return statistics.mean(values[~np.isnan(values)])


def _without_unit(interval: Interval, name: str) -> Row:
    return {key.rstrip("_"): value for key, value in interval.columns(name, "").items()}


def receivers(rows: Sequence[Row]) -> str:
    """Which receivers the rates are for, in a few words."""
    used = {row["receiver"] for row in rows} - {None}
    if len(used) == 1:
        return "SIC receiver" if "sic" in used else "Linear receiver"
    return "SIC receiver for precoders, linear for the rest"


def title(row: Row) -> str:
    """The scheme with its variant."""
    return f"{row['scheme']} {row['variant']}".strip()
