"""What each scheme gains from a wide band: `python -m benchmarks.wideband`."""

import argparse
from typing import Any

import nfemu
from nfemu.display.table import number, table

SCHEMES = "two-stage", "dl-only", "type1", "type2", "polar"
CASES = (1, 100, 0), (64, 100, 0), (64, 400, 0), (1, 100, -25), (4, 100, -25), (64, 100, -25)
"""Subcarriers, MHz, and the power of both pilots in dBm."""


def cell(scheme: str, case: tuple[int, int, int], trials: int) -> str:
    """The mean rate, and the median NMSE if the scheme has one."""
    subcarriers, mhz, power_dbm = case
    keys: dict[str, Any] = {
        "acquisition.scheme": scheme,
        "bs.subcarriers": subcarriers,
        "bs.bandwidth_mhz": mhz,
        "bs.power_dbm": power_dbm,
        "ue.power_dbm": power_dbm,
    }
    [row] = nfemu.sweep(overrides=keys, trials=trials, workers=1)
    nmse_db = row.get("nmse_median_db")
    return number(row["rate_bps_hz"], ".1f") + ("" if nmse_db is None else f", {nmse_db:.1f} dB")


def main() -> None:
    """Print the table of docs/wideband.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    rows = [[*map(str, case), *(cell(s, case, trials) for s in SCHEMES)] for case in CASES]
    print(table([["F", "MHz", "dBm", *SCHEMES], *rows], ">" * (3 + len(SCHEMES))))


if __name__ == "__main__":
    main()
