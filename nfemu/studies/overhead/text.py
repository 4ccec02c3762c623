"""The study for a terminal: the front, the choice, and the cost of a round."""

import json
import math

from bs_node.schemes import TwoStage
from nfemu.display.table import fitted_table, paragraph, table
from nfemu.studies.overhead.cost import RoundCost
from nfemu.studies.overhead.study import WITHIN_BPS_HZ, WITHIN_DB, Row, Study
from nfemu.studies.statistics import Interval
from protocol.messages import Aods, CsiRs, Feedback, RoundMessage, Srs

_USELESS_DB = -5.0
"""Rows of the front that are worse than this are left to the files, unless most are."""


def describe(study: Study) -> str:
    """All of it, within 80 columns."""
    choice = study.scenario.acquisition
    name = f"{choice.scheme}, {choice.orientation}" if study.scenario.codec else choice.scheme
    tried = f"{len(study.rows)} allocations on the same" if study.rows[1:] else "1 allocation on"
    intervals = ", with 95% intervals" * study.has_nmse
    title = f"{name}: {tried} {study.trials} trials. The Pareto front{intervals}:"
    parts = [paragraph(title), _front(study), _advice(study)]
    return "\n\n".join([*parts, *_costs(study, study.choice or study.own)])


def shortfall(study: Study) -> str:
    """Says that no allocation meets the target."""
    best, floor = study.front[-1].mean_db.value, study.finest.mean_db.value
    finest = "without quantization" if study.scenario.codec else "with the most bits tried"
    lucky = f", and the best row has {best:.1f} dB" if round(best, 1) < round(floor, 1) else ""
    return (
        f"No allocation reaches {study.target_db:g} dB. The floor, {finest}, is "
        f"{floor:.1f} dB{lucky}. More bits cannot lower it; more pilot power or length may."
    )


def cost_rows(cost: RoundCost, soundings: float = 1.0, when: str = "each round") -> list[list[str]]:
    """What a round costs, with a heading row before each kind of cost."""
    srs = cost.uses(Srs) * soundings, cost.energy(Srs) * soundings
    csi_rs = cost.uses(CsiRs), cost.energy(CsiRs)
    pilot = "{:.4g} channel use(s), energy {:.4g} mW x uses"
    framing = cost.size(RoundMessage) - cost.sample_bytes - cost.payload_bytes
    once = [
        ["Once per attachment", ""],
        ["  capability and configuration", f"{cost.attachment_bytes} bytes, as encoded here"],
    ]
    return [
        [f"On the air, in {when}", ""],
        ["  payload", f"{cost.dl_bits} bits down, {cost.ul_bits} up"],
        ["  SRS", pilot.format(*srs) if srs[0] else "none"],
        [f"  CSI-RS, {len(cost.ports)} ports", pilot.format(*csi_rs)],
        *(once if cost.attachment_bytes else []),
        [f"The emulator's own, in {when}", ""],
        ["  pilot samples, as sent", f"{cost.sample_bytes} bytes"],
        ["  framing, pattern and ack", f"{framing} bytes"],
    ]


def band_notes(subcarriers: int) -> list[str]:
    """How to read `cost_rows` in a wide band. One subcarrier needs no note."""
    note = f"Pilots are counted on each of the {subcarriers} subcarriers, and bits for them all."
    return [note] if subcarriers > 1 else []


def _front(study: Study) -> str:
    useful = [row for row in study.front if row.mean_db.value < _USELESS_DB]
    shown = {*(useful if len(useful) > 2 else study.front), study.own, study.finest, study.choice}
    coded = study.scenario.codec is not None
    names, units = (["codec", "AoD", "psi"], ["", "bits", "bits"]) if coded else (["options"], [""])
    varied = {
        key
        for row in study.rows
        for key, value in row.options.items()
        if value != study.own.options.get(key)
    }
    rows = [
        ["", *names, "bits", "bytes", "mean NMSE", "median NMSE", "loss"],
        ["", *units, "DL+UL", "DL+UL", "dB", "dB", "b/s/Hz"],
    ]
    for row in filter(shown.__contains__, study.rows):
        widths = (",".join(map(str, w)) for w in (row.config.aod_bits, row.config.orientation_bits))
        options = " ".join(f"{k}={v}" for k, v in row.options.items() if k in varied)
        rows.append(
            [
                "*" if row is study.choice else "=" if row is study.own else "",
                *([row.config.name, *widths] if coded else [options or "as given"]),
                f"{round(row.dl_bits, 1)}+{round(row.ul_bits, 1)}",
                f"{row.cost.size(Aods)}+{row.cost.size(Feedback)}",
                _with_interval(row.mean_db),
                _with_interval(row.median_db),
                f"{row.rate_loss:.2f}",
            ]
        )
    legend = "\n* the choice; = the scenario's own" + "; none is unquantized" * coded
    if not study.has_nmse:
        rows = [[*row[:-3], row[-1]] for row in rows]
    return fitted_table(rows, "<<".ljust(len(rows[0]), ">")) + legend


def _with_interval(value: Interval) -> str:
    if math.isnan(value.value):
        return "-"
    reach = max(value.high - value.value, value.value - value.low)
    return f"{value.value:.1f}" + ("" if math.isnan(reach) else f" +-{reach:.1f}")


def _advice(study: Study) -> str:
    row, codec = study.choice, study.choice and study.choice.scenario.codec
    if row is None:
        return paragraph(shortfall(study))
    goal = f"within {WITHIN_DB:g} dB of {'unquantized' if codec else 'the best'}"
    figure = f"{row.mean_db.value:.1f} dB"
    if study.target_db is not None:
        goal = f"that reaches {study.target_db:g} dB"
    elif not study.has_nmse:
        goal = f"within {WITHIN_BPS_HZ:g} b/s/Hz of the best"
        figure = f"a loss of {row.rate_loss:.2f}"
    section, keys = "acquisition.options", row.options
    if codec:
        section, keys = "quantization", {"codec": codec.name}
        if len(codec.allowed_bits) > 1:
            keys |= row.config.model_dump(include={"aod_bits", "orientation_bits"})
    settings = [f"[{section}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    settings = settings if keys else []
    if (scheme := row.scenario.scheme) is not TwoStage:
        settings[:0] = "[acquisition]", f"scheme = {json.dumps(scheme.name)}"
    headline = f"The cheapest {goal}: {round(row.total_bits, 1)} bits, for {figure}."
    return "\n".join([headline, "", *settings] if settings else [headline])


def _costs(study: Study, row: Row) -> list[str]:
    antennas = study.scenario.bs.antennas
    bits = f"{row.matrix_bits} bits up" if row.matrix_bits else "over 20 bits for each number"
    instead = [
        [f"Feeding back H, at {row.mean_db.value:.1f} dB", ""],
        ["  payload, if the UE knew H", bits],
        [f"  CSI-RS, {antennas} ports", f"{antennas} channel uses or more"],
        ["  its energy, against noise alone", f"{study.matrix_energy(row):.4g} mW x uses"],
    ]
    parts = [table(cost_rows(row.cost, study.soundings) + instead * study.has_nmse, "<<")]
    return parts + band_notes(study.scenario.bs.subcarriers)
