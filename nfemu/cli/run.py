"""`nfemu run`."""

import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from nfemu.cli.options import Json, Overrides, ScenarioPath, show, tell


def run(
    scenario: ScenarioPath = None,
    rounds: Annotated[int, typer.Option(metavar="N", min=1, help="Rounds for each UE.")] = 1,
    ues: Annotated[
        int | None,
        typer.Option(metavar="K", min=1, help="How many UEs. Default: those listed, or one."),
    ] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Start a BS, UEs and a channel emulator, and show the result.

    One round is shown message by message. Many are shown as a summary.
    """
    from nfemu.display.ladder import Narrator, ladder
    from nfemu.display.progress import progress
    from nfemu.display.records import in_full
    from nfemu.display.summary import Summary
    from nfemu.network.local import LocalNetwork
    from nfemu.record import score
    from nfemu.scenario import load_scenario
    from nfemu.scenario.checks import check_run
    from protocol.messages import Tap

    loaded = load_scenario(scenario, overrides or ())
    roster = loaded.roster(ues)
    for text in check_run(loaded, roster, rounds):
        tell("warning", text)
    total = rounds * len(roster)
    in_detail = total == 1 and not as_json
    quiet = total == 1 or (as_json and sys.stdout.isatty())
    summary, taps, failed = Summary(), list[Tap](), False
    with (
        LocalNetwork(loaded, ues=len(roster), taps=in_detail) as network,
        nullcontext(lambda _: None) if quiet else progress(total, "rounds") as advance,
    ):
        network.start_ues(roster, rounds)
        for entry in network.feed(total):
            if isinstance(entry, Tap):
                taps.append(entry)
                continue
            record = score(entry, loaded.rate.power_dbm)
            failed |= record.status == "failed"
            advance(1)
            if as_json:
                show(record.to_json())
            elif in_detail:
                show(ladder(filter(None, map(Narrator().rung, taps))) + "\n\n" + in_full(record))
            else:
                summary.add(record)
    if summary.rounds:
        show(summary.text())
    raise typer.Exit(int(failed))
