import re
from pathlib import Path

import pytest

from protocol.messages import Ping
from protocol.wire import MESSAGE_TYPES, decode, encode
from tests.protocol import wire_docs

PAGE = (wire_docs.DOCS / "protocol.md").read_text(encoding="utf-8")
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["schemas.json", "frames.txt", "protocol.md"])
def test_the_docs_have_not_drifted_from_the_models(name):
    path, content = next(item for item in wire_docs.files().items() if item[0].name == name)
    assert path.read_text(encoding="utf-8") == content, "run python -m tests.protocol.wire_docs"


def test_frames_of_wire_version_1_still_read():
    lines = (ROOT / "tests" / "data" / "wire-v1.txt").read_text().splitlines()
    assert len(lines) == 21
    for kind, text in map(str.split, lines):
        assert decode(bytes.fromhex(text)) == decode(wire_docs.frames()[kind])


def test_the_page_names_every_message_and_error_code():
    sources = [path for package in ROOT.glob("*/py.typed") for path in package.parent.rglob("*.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    codes = set(re.findall(r'PeerError\(\s*"(\w+)"', text))
    assert len(codes) > 15
    assert [name for name in [*codes, *MESSAGE_TYPES] if f"`{name}`" not in PAGE] == []
    assert encode(Ping(number=7)).hex(" ") in PAGE
