"""What records, sweeps and reports say of a tracked UE."""

from dataclasses import replace

import pytest

import nfemu
from nfemu.display.records import in_full
from nfemu.studies.trials import Trials

TRACKING = {"acquisition.scheme": "tracking"}


@pytest.mark.parametrize(
    "line",
    [
        "poor_fit: a pilot does not fit the scheme's model, or is too weak",
        "track_lost: the UE was not where expected, and was found anew",
        "weak_srs: the SRS is so weak that noise may spoil the estimate",
    ],
)
def test_a_warning_is_explained(line):
    [record] = Trials(nfemu.load_scenario(None, TRACKING), range(1)).records()
    assert line in in_full(replace(record, warnings=(line.split(":")[0],)))


def test_a_sweep_counts_lost_tracks_and_weak_pilots(tmp_path):
    poses = tmp_path / "jump.csv"
    rows = [f"{0.01 * k},{range_m},20,60" for k, range_m in enumerate([5, 5, 5, 7, 7])]
    poses.write_text("\n".join(["time_s,range_m,theta_1_deg,azimuth_deg", *rows]))
    overrides = {**TRACKING, "channel.poses": str(poses)}
    result = nfemu.sweep(vary={"ue.power_dbm": [0, -30]}, overrides=overrides, trials=5, workers=1)
    strong, weak = result
    assert list(result.trials["track_lost"][:5]) == [0, 0, 0, 1, 0]
    assert strong["track_lost"] == pytest.approx(0.2)
    assert (strong["weak_srs"], weak["weak_srs"]) == (0, 1)
