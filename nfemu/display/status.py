"""A network's status, for people and for programs."""

from typing import Any

from nfemu.display.table import table
from protocol.messages import Status

_MOST_UES = 40


def status_dict(status: Status) -> dict[str, Any]:
    """As `nfemu ctl --json` prints it."""
    names = "name", "antennas", "noise_dbm", "rounds_ok", "rounds_failed"
    columns = status.ue_antennas, status.ue_noise_dbm, status.rounds_ok, status.rounds_failed
    bs = {"antennas": status.bs_antennas, "noise_dbm": status.bs_noise_dbm}
    return {
        "uptime_s": status.uptime_s,
        "bs": bs if status.bs_antennas else None,
        "ues": [
            dict(zip(names, row, strict=True)) for row in zip(status.ues, *columns, strict=True)
        ],
        "operators": status.operators,
        "faults": status.faults,
        "counters": status.counters,
    }


def status_text(status: Status) -> str:
    """As `nfemu ctl` prints it."""
    bs = f"{status.bs_antennas} antennas, noise {status.bs_noise_dbm or 0:g} dBm"
    head = [
        ["uptime", f"{status.uptime_s:.0f} s"],
        ["BS", bs if status.bs_antennas else "none attached"],
        ["UEs", str(len(status.ues))],
        ["operators", str(status.operators)],
        ["faults", ", ".join(f"{name} {value:g}" for name, value in status.faults.items())],
    ]
    parts = [table(head, "<<")]
    if status.ues:
        rows = [list(map(str, ue.values())) for ue in status_dict(status)["ues"][:_MOST_UES]]
        more = f"\n... and {len(status.ues) - _MOST_UES} more" * (len(status.ues) > _MOST_UES)
        header = ["ue", "antennas", "noise dBm", "ok", "failed"]
        parts.append(table([header, *rows], "<>>>>") + more)
    counters = [[name, str(count)] for name, count in status.counters.items()]
    return "\n\n".join([*parts, table([["counter", ""], *counters], "<>")])
