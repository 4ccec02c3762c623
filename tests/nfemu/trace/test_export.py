import csv
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from scipy.io import loadmat

import nfemu
from nfemu.studies.trials import Trials
from nfemu.trace.export import exporter
from nfemu.trace.file import Trace
from nfemu.trace.rounds import Seen
from nfemu.trace.selection import select
from tests import processes
from tests.nfemu.trace.conftest import NAMES
from tests.nfemu.trace.support import save, tap
from tests.simulation import Simulation


def export(path, out, ue=None):
    exporter(out)(out, select(Trace(path), ue, None))
    return out


@pytest.mark.parametrize(("suffix", "load"), [(".npz", np.load), (".mat", loadmat)])
def test_arrays_hold_the_samples_and_matrices_and_serve_as_a_channel_file(
    lossy, tmp_path, suffix, load
):
    out = export(lossy[0], tmp_path / f"ue1{suffix}", "ue1")
    arrays, trials = load(out), Trials(nfemu.load_scenario(), range(4))
    assert arrays["H"] == pytest.approx(trials.channels, rel=1e-9)
    assert arrays["srs_received"][:, 0, :, 0] == pytest.approx(trials.uplink.first_observation)
    assert trials.receiver().observe(arrays["csi_rs_received"]) == pytest.approx(trials.downlink)
    assert trials.nmse(arrays["H_rebuilt"]) == pytest.approx(10 ** (arrays["nmse_db"].ravel() / 10))
    again = Trials(nfemu.load_scenario(None, {"channel.matrices": out}), range(4))
    assert again.channels == pytest.approx(trials.channels, rel=1e-9)


def test_ues_of_different_sizes_are_padded_with_nan(tmp_path):
    net = Simulation({"ues": [{"name": "small", "antennas": 2}]})
    watcher = tap(net)
    net.finish(net.start_ues("small", "large"))
    arrays = np.load(export(save(watcher, tmp_path / "t"), tmp_path / "all.npz"))
    filled = dict(zip(arrays["ue"], np.isfinite(arrays["H"]).sum(axis=(1, 2)), strict=True))
    assert filled == {"small": 2 * 64, "large": 8 * 64}


def test_records_become_rows_in_which_names_stay_text(lossy, tmp_path):
    with export(lossy[0], tmp_path / "r.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["nmse_db"]) for row in rows] == [record.nmse_db for record in lossy[1]]
    assert {row["ue"] for row in rows} == {NAMES[0], f"'{NAMES[1]}", NAMES[2]}


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_decodes_the_capture_and_filters_it_by_message_type(lossy, tmp_path):
    out = tmp_path / "run.pcap"
    assert processes.nfemu("trace", "export", lossy[0], "--out", out).returncode == 0

    def packets(condition):
        fields = "-T", "fields", "-E", "aggregator=\t", "-e", "json.path_with_value"
        command = ["tshark", "-n", "-r", out, "-Y", condition, *fields]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return [set(line.split("\t")) for line in lines.splitlines()]

    seen = [Seen.of(entry.message) for entry in Trace(lossy[0]) if entry.kind == "tap"]
    aods = [each for each in seen if each.message.type == "aods"]
    found = packets('json.path_with_value == "/type:aods"')
    assert len(found) == len(aods) > 0
    for fields, each in zip(found, aods, strict=True):
        bits = f"{int.from_bytes(each.message.bits):024b}"
        assert {f"/bits:{bits}", f"/link/fate:{each.tap.fate}"} <= fields
    lost = packets('json.path_with_value == "/link/fate:lost" && !_ws.malformed')
    assert len(lost) == Counter(each.tap.fate for each in seen)["lost"] > 0


@pytest.mark.parametrize(("name", "message"), [("out.txt", ".npz, .mat"), ("there.csv", "exists")])
def test_a_bad_target_is_refused(lossy, tmp_path, name, message):
    (tmp_path / "there.csv").write_text("mine")
    done = processes.nfemu("trace", "export", lossy[0], "--out", tmp_path / name)
    assert (done.returncode, (tmp_path / "there.csv").read_text()) == (2, "mine")
    assert message in done.stderr
