import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nfemu import load_scenario
from nfemu.conform.checks import verdicts
from nfemu.conform.examination import Examination
from tests import processes

BROKEN = Path(__file__).with_name("broken.py")


class Hurried(Examination):
    """Patient with a start on a busy machine, and quick to see a silence after it."""

    def _on_feed(self, entry):
        super()._on_feed(entry)
        if self.attach is not None and self.timeout_s > 4:
            self.timeout_s = 4
            self._renew()


@pytest.mark.parametrize(
    ("role", "fault", "stages", "failing"),
    [
        ("ue", "swapped", 1, {"aod_order", "accuracy"}),
        ("ue", "bits", 1, {"bit_order", "accuracy"}),
        ("ue", "no-retry", 2, {"retry"}),
        ("ue", "silent", 1, {"silence"}),
        ("ue", "loud", 1, {"pilot_power"}),
        ("ue", "garbled", 1, {"encoding", "silence"}),
        ("ue", "coarse", 1, {"accuracy"}),
        ("ue", "forgetful", 4, {"restart"}),
        ("bs", "swapped", 1, {"aod_order", "accuracy"}),
        ("bs", "bits", 1, {"bit_order", "accuracy"}),
        ("bs", "no-retry", 2, {"retry"}),
        ("bs", "silent", 1, {"silence"}),
    ],
)
def test_a_fault_fails_the_check_that_names_it(role, fault, stages, failing):
    exam = Hurried(role, load_scenario(), rounds=12, timeout_s=60)
    del exam._waiting[stages:]  # The later stages take seconds, and do not bear on this fault.
    exam.run([sys.executable, str(BROKEN), role, fault, "{channel}"])
    found = verdicts(exam, margin_db=3)
    assert {each.check for each in found if each.result == "fail"} == failing, found


def test_a_command_that_says_nothing_fails_in_bounded_time_and_is_stopped(tmp_path):
    code = "import time; print('\\x1b[2J<&', flush=True); time.sleep(1000)"
    options = "--timeout", 2, "--junit", tmp_path / "junit.xml"
    done = processes.nfemu("conform", "bs", *options, "--", sys.executable, "-c", code)
    assert done.returncode == 1
    assert done.stdout.endswith("0 passed, 2 failed, 9 skipped\n")
    assert "\x1b" not in done.stderr
    assert max(map(len, done.stdout.splitlines())) <= 80
    failed = ElementTree.parse(tmp_path / "junit.xml").findall(".//testcase[failure]")
    assert [case.get("name") for case in failed] == ["attach", "silence"]
