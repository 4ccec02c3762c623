import pytest

from protocol import InputError
from protocol.text import read_toml


def test_a_code_page_that_breaks_the_syntax_is_named_as_the_cause(tmp_path):
    (tmp_path / "a.toml").write_bytes('seed = 1\nname = "表示"\n'.encode("cp932"))
    with pytest.raises(InputError, match="line 2 holds text in an unknown code page"):
        read_toml(tmp_path / "a.toml")


def test_a_broken_line_is_quoted_unless_it_holds_a_secret(tmp_path):
    (tmp_path / "a.toml").write_text("seed = 1 2")
    with pytest.raises(InputError, match="seed = 1 2"):
        read_toml(tmp_path / "a.toml")
    with pytest.raises(InputError, match=r"column 10\)$"):
        read_toml(tmp_path / "a.toml", secret=True)
