"""The whole page."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import nfemu
from nfemu.output.files import replacing
from nfemu.record import Record
from nfemu.report.distributions import Distributions
from nfemu.report.floor import Floor
from nfemu.report.markup import Html, tag
from nfemu.report.one_round import round_sections
from nfemu.report.over_time import OverTime
from nfemu.trace.file import Trace
from nfemu.trace.rounds import Round, declared, rounds_in
from nfemu.trace.selection import select
from protocol.errors import InputError
from protocol.messages import Status

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""The browser will fetch nothing and run nothing, whatever the page holds."""
_MOST_SETTINGS = 20_000


def write_report(
    trace: Trace, path: Path, ue: str | None = None, round_index: int | None = None
) -> None:
    """The round in full is the first good one of that UE and number, or else the first."""
    everything, over_time, channel = Distributions(), OverTime(), None
    chosen: Record | None = None
    for entry in trace:
        if entry.kind == "status" and isinstance(entry.message, Status):
            channel = entry.message.settings
        elif entry.kind == "record":
            everything.add(record := entry.record)
            over_time.add(record)
            wanted = ue in (None, record.ue) and round_index in (None, record.round)
            if wanted and (chosen is None or (chosen.status, record.status) == ("failed", "ok")):
                chosen = record
    remarks = trace.remarks
    if chosen is None:
        for _ in select(trace, ue, round_index):  # It says which UEs and rounds there are.
            pass
        raise InputError(f"{trace.path} has no such finished round to report on")
    found = next(
        (
            each
            for each in rounds_in(select(trace, chosen.ue, chosen.round))
            if each.report.reason == chosen.reason
        ),
        None,
    )
    if found is None:
        raise InputError(f"{trace.path} is damaged: it has a record without its report")

    sections = _settings(trace, found, channel)
    settings = json.dumps(sections, indent=2, ensure_ascii=False)
    floor = Floor.of(found.report.bs_offsets_m, sections)
    body = [
        tag("h1", "nfemu report"),
        tag("p", everything.summary.headline()),
        *(tag("p", remark, kind="remark") for remark in remarks),
        *round_sections(found, chosen, floor),
        *over_time.sections(floor),
        *(everything.sections() if everything.summary.rounds > 1 else ()),
        tag("h2", "Scenario"),
        tag("details", tag("summary", "The settings"), tag("pre", settings[:_MOST_SETTINGS])),
        tag("p", f"Made by nfemu {nfemu.__version__}.", kind="quiet"),
    ]
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", "nfemu report"),
        tag("style", Html(files("nfemu.report").joinpath("style.css").read_text("utf-8"))),
    ]
    page = tag("html", tag("head", *head), tag("body", *body), lang="en")
    with replacing(path) as draft:
        draft.write_text(f"<!doctype html>\n{page}", encoding="utf-8")


def _settings(trace: Trace, found: Round, channel: str | None) -> dict[str, Any]:
    """A monitor's trace has no scenario, but what each node declared."""
    if scenario := declared(trace.header.get("scenario")):
        return scenario
    return {
        **(declared(channel) or {}),
        **(declared(found.bs.settings if found.bs else None) or {}),
        "ue": declared(found.ue.settings if found.ue else None),
    }
