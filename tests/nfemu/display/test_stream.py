import io
import logging
import sys

import pytest

from nfemu.display.stream import record_printer

ERASE_LINE = "\x1b[2K"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    return Terminal()


def log_beside_a_table(monkeypatch, stdout, stderr):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stdout)
        patch.setattr(sys, "stderr", stderr)
        handler = logging.StreamHandler()
        patch.setattr(logging.getLogger(), "handlers", [handler])
        with record_printer("table"):
            print("rich draws the table after this line")
            logging.getLogger("nfemu").warning("attached")
    assert handler.stream is stderr


def test_the_live_table_is_erased_before_a_line_of_the_log(monkeypatch, terminal):
    log_beside_a_table(monkeypatch, terminal, terminal)
    before, after = terminal.getvalue().split("attached\n")
    assert before.endswith(ERASE_LINE)
    assert "NMSE dB" in after


def test_a_log_in_a_file_stays_there_beside_a_live_table(monkeypatch, terminal):
    file = io.StringIO()
    log_beside_a_table(monkeypatch, terminal, file)
    assert file.getvalue() == "attached\n"
    assert "attached" not in terminal.getvalue()
