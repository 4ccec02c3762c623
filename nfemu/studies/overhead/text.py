"""The study for a terminal: the front, the choice, and the account of a round."""

import math

from nfemu.display.table import paragraph, table
from nfemu.studies.overhead.account import Account
from nfemu.studies.overhead.study import WITHIN_DB, Row, Study
from nfemu.studies.statistics import Interval
from protocol.messages import Aods, CsiRs, Feedback, RoundMessage, Srs

_USELESS_DB = -5.0
"""Rows of the front that are worse than this are left to the files, unless most are."""


def describe(study: Study) -> str:
    """All of it, within 80 columns."""
    choice = study.scenario.acquisition
    title = (
        f"{choice.scheme}, {choice.orientation}: {len(study.rows)} allocations on the same "
        f"{study.trials} trials. The Pareto front, with 95% intervals:"
    )
    parts = [paragraph(title), _front(study), _advice(study)]
    return "\n\n".join([*parts, *_costs(study, study.choice or study.own)])


def shortfall(study: Study) -> str:
    """Says that no allocation meets the target."""
    best, floor = study.front[-1].mean_db.value, study.unquantized.mean_db.value
    lucky = f", and the best row has {best:.1f} dB" if round(best, 1) < round(floor, 1) else ""
    return (
        f"No allocation reaches {study.target_db:g} dB. The floor, without quantization, is "
        f"{floor:.1f} dB{lucky}. More bits cannot lower it; more pilot power or length may."
    )


def account_rows(account: Account, soundings: float = 1.0) -> list[list[str]]:
    """What a round costs, with a heading row before each kind of cost."""
    srs = account.uses(Srs) * soundings, account.energy(Srs) * soundings
    csi_rs = account.uses(CsiRs), account.energy(CsiRs)
    pilot = "{:.4g} channel use(s), energy {:.4g} mW x uses"
    framing = account.size(RoundMessage) - account.sample_bytes - account.payload_bytes
    once = [
        ["Once per attachment", ""],
        ["  capability and configuration", f"{account.attachment_bytes} bytes, as encoded here"],
    ]
    return [
        ["On the air, in each round", ""],
        ["  payload", f"{account.dl_bits} bits down, {account.ul_bits} up"],
        ["  SRS", pilot.format(*srs) if srs[0] else "none"],
        [f"  CSI-RS, {len(account.ports)} ports", pilot.format(*csi_rs)],
        *(once if account.attachment_bytes else []),
        ["The emulator's own, in each round", ""],
        ["  pilot samples, as sent", f"{account.sample_bytes} bytes"],
        ["  framing, pattern and ack", f"{framing} bytes"],
    ]


def _front(study: Study) -> str:
    useful = [row for row in study.front if row.mean_db.value < _USELESS_DB]
    shown = {*(useful if len(useful) > 2 else study.front), study.own, study.unquantized}
    rows = [
        ["", "codec", "AoD", "psi", "bits", "bytes", "mean NMSE", "median NMSE", "loss"],
        ["", "", "bits", "bits", "DL+UL", "DL+UL", "dB", "dB", "b/s/Hz"],
    ]
    for row in study.rows:
        if row in shown or row is study.choice:
            account, config = row.account, row.config
            rows.append(
                [
                    "*" if row is study.choice else "=" if row is study.own else "",
                    config.name,
                    ",".join(map(str, config.aod_bits)),
                    ",".join(map(str, config.orientation_bits)),
                    f"{account.dl_bits}+{account.ul_bits}",
                    f"{account.size(Aods)}+{account.size(Feedback)}",
                    _with_interval(row.mean_db),
                    _with_interval(row.median_db),
                    f"{row.rate_loss:.2f}",
                ]
            )
    return table(rows, "<<>>>>>>>") + "\n* the choice; = the scenario's own; none is unquantized"


def _with_interval(value: Interval) -> str:
    reach = max(value.high - value.value, value.value - value.low)
    return f"{value.value:.1f}" + ("" if math.isnan(reach) else f" +-{reach:.1f}")


def _advice(study: Study) -> str:
    row = study.choice
    if row is None:
        return paragraph(shortfall(study))
    goal = f"within {WITHIN_DB:g} dB of unquantized"
    if study.target_db is not None:
        goal = f"that reaches {study.target_db:g} dB"
    lines = [
        f"The cheapest {goal}: {row.total_bits} bits, for {row.mean_db.value:.1f} dB.",
        "",
        "[quantization]",
        f'codec = "{row.config.name}"',
    ]
    if row.config.name != "none":
        lines.append(f"aod_bits = {list(row.config.aod_bits)}")
        lines.append(f"orientation_bits = {list(row.config.orientation_bits)}")
    return "\n".join(lines)


def _costs(study: Study, row: Row) -> list[str]:
    antennas = study.scenario.bs.antennas
    bits = f"{row.matrix_bits} bits up" if row.matrix_bits else "over 20 bits for each number"
    instead = [
        [f"Feeding back H, at {row.mean_db.value:.1f} dB", ""],
        ["  payload, if the UE knew H", bits],
        [f"  CSI-RS, {antennas} ports", f"{antennas} channel uses or more"],
        ["  its energy, against noise alone", f"{study.matrix_energy(row):.4g} mW x uses"],
    ]
    return [table(account_rows(row.account, study.soundings) + instead, "<<")]
