from pathlib import Path

import numpy as np
import pytest

from nfemu import Scenario, load_scenario
from nfemu.scenario.checks import check_run
from tests.simulation import Simulation

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_an_example_runs_without_warnings_and_rebuilds_the_channel(path):
    scenario = load_scenario(path)
    roster = scenario.roster()
    assert check_run(scenario, roster, 10) == []
    net = Simulation(scenario.to_dict())
    records = net.finish(net.start_ues(*roster, rounds=10))
    assert [record.status for record in records] == ["ok"] * 10 * len(roster)
    assert np.median([record.nmse_db for record in records]) < -25


def test_the_papers_example_holds_the_defaults():
    assert load_scenario(EXAMPLES / "paper.toml").model_dump() == Scenario().model_dump()
