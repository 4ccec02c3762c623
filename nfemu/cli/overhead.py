"""`nfemu overhead`."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nfemu.cli.options import (
    Json,
    Overrides,
    Overwrite,
    Plugins,
    ScenarioPath,
    Workers,
    finite,
    show,
    tell,
)


def overhead(
    scenario: ScenarioPath = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=200_000,
            help="Rounds for each allocation. Default: 1600, or fewer in a wide band.",
        ),
    ] = None,
    target_nmse_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB", callback=finite, help="The mean NMSE to reach. Default: within 1 dB."
        ),
    ] = None,
    both_schemes: Annotated[
        bool, typer.Option("--both-schemes", help="Study the paper's two schemes side by side.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a CSV file and a plot here.")
    ] = None,
    overwrite: Overwrite = False,
    overrides: Overrides = None,
    plugins: Plugins = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find how many bits a scenario needs, and what they buy.

    Every allocation meets the same poses and noise. Exits with 1 if none reaches the target.
    """
    from nfemu.scenario import load_scenario
    from nfemu.studies.overhead.running import run_studies
    from nfemu.studies.overhead.text import describe, shortfall

    loaded, warn = load_scenario(scenario, overrides or ()), partial(tell, "warning")
    studies = run_studies(
        loaded, trials, target_nmse_db, both_schemes, workers, out, overwrite, warn
    )
    if as_json:
        show("\n".join(json.dumps(row) for study in studies for row in study.as_dicts()))
    else:
        show("\n\n\n".join(map(describe, studies)))
    missed = all(study.choice is None for study in studies)
    if missed and as_json:
        tell("failed", shortfall(studies[0]))
    raise typer.Exit(int(missed))
