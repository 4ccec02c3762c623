import ast
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests import processes

EXAMPLES = Path(__file__).parents[3] / "examples"
NODES = {
    "our BS": ("bs", *processes.NFEMU, "bs", "--channel", "{channel}"),
    "our UE": ("ue", *processes.NFEMU, "ue", "--channel", "{channel}", "--rounds", 30),
    "the custom BS": ("bs", sys.executable, EXAMPLES / "custom_bs.py", "{channel}"),
    "the minimal UE": ("ue", sys.executable, EXAMPLES / "minimal_ue.py", "{channel}"),
}


@pytest.mark.parametrize("node", NODES)
def test_it_passes_every_check(node, tmp_path):
    role, *command = NODES[node]
    options = "--json", "--timeout", 60, "--junit", tmp_path / "junit.xml"
    done = processes.nfemu("conform", role, *options, "--", *command)
    verdicts = [json.loads(line) for line in done.stdout.splitlines()]
    assert [each for each in verdicts if each["result"] != "pass"] == []
    assert (done.returncode, len(verdicts)) == (0, 11)
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("11", "0")


def test_the_minimal_ue_imports_nothing_of_ours():
    tree = ast.parse((EXAMPLES / "minimal_ue.py").read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    names = {alias.name for node in imports for alias in node.names}
    assert names - sys.stdlib_module_names == {"zmq", "msgpack", "numpy"}


@pytest.mark.parametrize(
    ("words", "message"),
    [(("--", "no-such-program"), "cannot run no-such-program"), (("a", "b", "--", "c"), "write:")],
)
def test_a_bad_command_exits_with_2(words, message):
    done = processes.nfemu("conform", "ue", *words)
    assert done.returncode == 2
    assert message in done.stderr
