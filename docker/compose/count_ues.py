"""Check a scenario as `nfemu run` does, and print how many UEs a job has.

Usage: count_ues.py SCENARIO ROUNDS [UES]
"""

import sys

from nfemu import InputError
from nfemu.cli.options import tell
from nfemu.scenario import load_scenario
from nfemu.scenario.checks import check_run

try:
    scenario = load_scenario(sys.argv[1])
    roster = scenario.roster(int(sys.argv[3]) if sys.argv[3:] else None)
    for text in check_run(scenario, roster, int(sys.argv[2])):
        tell("warning", text)
except InputError as error:
    tell("error", str(error))
    sys.exit(2)
print(len(roster))
