"""`nfemu trace`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from nfemu.cli import options
from nfemu.cli.options import Json, OneRound, OneUe, Overwrite, TracePath, tell

trace = typer.Typer(
    help="Show, replay or export a recorded run.", no_args_is_help=True, rich_markup_mode=None
)
_MOST_DIFFERENCES = 20


@trace.command()
def show(path: TracePath, ue: OneUe = None, round_index: OneRound = None) -> None:
    """Print the ladder of each round."""
    from nfemu.trace.file import Trace
    from nfemu.trace.show import ladders

    recorded = Trace(path)
    for count, text in enumerate(ladders(recorded, ue, round_index)):
        options.show("\n" * bool(count) + text)
    for remark in recorded.remarks:
        tell("warning", remark)


@trace.command()
def replay(path: TracePath, as_json: Json = False) -> None:
    """Feed the messages to today's BS and UE, and compare their answers.

    Exits with 1 if an answer differs, if the trace was altered, or if nothing could be compared.
    """
    from nfemu.display.table import paragraph
    from nfemu.trace.file import Trace
    from nfemu.trace.replay import Replay

    recorded = Trace(path)
    run, count = Replay(recorded), 0
    for count, found in enumerate(run, 1):
        if as_json:
            options.show(json.dumps(found._asdict()))
        elif count <= _MOST_DIFFERENCES:
            where = found.ue if found.round is None else f"{found.ue} round {found.round}"
            text = f"{where}, the {found.node.upper()}'s {found.message}: {found.what}"
            options.show(paragraph(text, "  "))
    for remark in recorded.remarks:
        tell("warning", remark)
    if run.skipped.total():
        tell(
            "note",
            f"{run.skipped.total()} messages were not compared: their round began before the trace "
            "or a restart, or their node declared no settings",
        )
    if not as_json:
        options.show(
            f"{run.compared['bs']} messages of the BS and {run.compared['ue']} of UEs replayed: "
            f"{count or 'no'} difference{'s' * (count > 1)}"
        )
    raise typer.Exit(int(bool(count or recorded.altered or not run.compared.total())))


@trace.command()
def export(
    path: TracePath,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help=".npz or .mat: samples and matrices. .csv: records. .pcap: messages.",
        ),
    ],
    ue: OneUe = None,
    round_index: OneRound = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a file for NumPy, MATLAB, a spreadsheet or Wireshark."""
    from nfemu.output.files import require_new
    from nfemu.trace.export import exporter
    from nfemu.trace.file import Trace
    from nfemu.trace.selection import select

    write, recorded = exporter(out), Trace(path)
    require_new(out, overwrite, inputs=[path])
    count = write(out, select(recorded, ue, round_index))
    for remark in recorded.remarks:
        tell("warning", remark)
    tell(
        "note",
        f"wrote {count} {'messages' if out.suffix.lower() == '.pcap' else 'rounds'} to {out}",
    )
