"""`nfemu overhead`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from nfemu.cli.options import (
    Json,
    Overrides,
    Overwrite,
    ScenarioPath,
    Workers,
    finite,
    show,
    tell,
)

_FILES = "overhead.csv", "overhead.png", "overhead.pdf"


def overhead(
    scenario: ScenarioPath = None,
    trials: Annotated[
        int, typer.Option(metavar="N", min=1, max=200_000, help="Rounds for each allocation.")
    ] = 1600,
    target_nmse_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB", callback=finite, help="The mean NMSE to reach. Default: within 1 dB."
        ),
    ] = None,
    both_schemes: Annotated[
        bool, typer.Option("--both-schemes", help="Study two-stage and dl-only side by side.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a CSV file and a plot here.")
    ] = None,
    overwrite: Overwrite = False,
    overrides: Overrides = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find how many bits a scenario needs, and what they buy.

    Every allocation meets the same poses and noise. Exits with 1 if none reaches the target.
    """
    from nfemu.display.progress import progress
    from nfemu.scenario import changed, load_scenario
    from nfemu.scenario.checks import check_run
    from nfemu.studies.folder import study_folder
    from nfemu.studies.overhead.study import Study
    from nfemu.studies.overhead.text import describe, shortfall
    from nfemu.studies.pool import Pool

    loaded = load_scenario(scenario, overrides or ())
    scenarios = [loaded]
    if both_schemes:
        other = "dl-only" if loaded.acquisition.scheme == "two-stage" else "two-stage"
        pilots = {"scheme": other, "csi_rs_ports": None, "csi_rs_length": None}
        bits = {"aod_bits": None, "orientation_bits": None}
        scenarios.append(changed(loaded, {"acquisition": pilots, "quantization": bits}))
    for text in check_run(loaded, loaded.roster(1), trials):
        tell("warning", text)

    settings = {"trials": trials, "target_nmse_db": target_nmse_db, "both_schemes": both_schemes}
    with ExitStack() as stack:
        folder = out and stack.enter_context(
            study_folder(
                out, "overhead", loaded, settings, overwrite=overwrite, resume=True, names=_FILES
            )
        )
        with Pool(workers) as pool, progress(trials * len(scenarios), "trials") as advance:
            studies = [Study(each, trials, target_nmse_db, pool, advance) for each in scenarios]
        if as_json:
            show("\n".join(json.dumps(row) for study in studies for row in study.as_dicts()))
        else:
            show("\n\n\n".join(map(describe, studies)))
        if folder:
            from nfemu.studies.overhead.files import write_plot, write_table

            write_table(folder.file(_FILES[0]), studies)
            write_plot([folder.file(name) for name in _FILES[1:]], studies)

    missed = all(study.choice is None for study in studies)
    if missed and as_json:
        tell("failed", shortfall(studies[0]))
    raise typer.Exit(int(missed))
