"""`python -m benchmarks.tracking_paths`: tracking beside two-stage, on pose files of 500 rows."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import ArrayLike

from nfemu import load_scenario
from nfemu.studies.trials import Trials

_ROWS = 500


def paths() -> dict[str, tuple[ArrayLike, ArrayLike, ArrayLike]]:
    """Each path's steps in seconds, velocities x + jy in m/s, and azimuths in degrees."""
    rows, rng = np.arange(_ROWS), np.random.default_rng(1)
    uneven_s, sides = rng.uniform(0.002, 0.04, _ROWS), rows // 50
    return {
        "circle": (0.01, np.exp(0.01j * rows), 90 - np.degrees(0.01 * rows)),
        "square": (0.01, 1j**sides, 60),
        "square, facing ahead": (0.01, 1j**sides, 90 - 90 * sides),
        "stop and go": (0.01, 1j * (rows // 25 % 2), np.cumsum(0.3 * (rows // 25 % 2))),
        "uneven steps": (uneven_s, np.exp(1j * uneven_s.cumsum()), 30 * uneven_s.cumsum()),
        "random walk": (0.01, np.exp(2j * np.pi * rng.random(_ROWS)), 60),
    }


def measure(poses: Path, scheme: str) -> tuple[float, float]:
    """The mean payload in bits, and the mean aged NMSE in dB."""
    acquisition = {"scheme": scheme, "orientation": "plane"}
    scenario = load_scenario({"acquisition": acquisition, "channel": {"poses": str(poses)}})
    records = Trials(scenario, range(_ROWS - 1)).records()
    aged_db = np.array([each.aged_nmse_db for each in records], float)
    bits = np.array([each.payload_bits for each in records]).sum(axis=1)
    return float(bits.mean()), float(10 * np.log10(np.mean(10 ** (aged_db / 10))))


def main() -> None:
    """Print a row for each path."""
    print(f"{'path':22}{'bits':>6}{'aged NMSE, dB':>15}{'two-stage':>11}")
    for name, path in paths().items():
        steps_s, velocities, azimuths_deg = np.broadcast_arrays(*path)
        positions_m = 6 + np.cumsum(steps_s * velocities)
        columns = steps_s.cumsum(), positions_m.real, positions_m.imag, azimuths_deg % 360
        with TemporaryDirectory() as folder:
            poses, header = Path(folder, "poses.csv"), "time_s,x_m,y_m,azimuth_deg"
            np.savetxt(poses, np.transpose(columns), delimiter=",", header=header, comments="")
            (bits, ours), (_, theirs) = measure(poses, "tracking"), measure(poses, "two-stage")
        print(f"{name:22}{bits:6.1f}{ours:15.1f}{theirs:11.1f}", flush=True)


if __name__ == "__main__":
    main()
