"""`nfemu sweep`."""

import json
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from nfemu.cli.options import Json, Overrides, Overwrite, ScenarioPath, Workers, show, tell
from protocol.errors import InputError


class _Via(StrEnum):
    batch = "batch"
    zmq = "zmq"


def sweep(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.")],
    scenario: ScenarioPath = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C", help="Values of a key, or FIRST:STEP:LAST. Several multiply."
        ),
    ] = None,
    trials: Annotated[
        int, typer.Option(metavar="N", min=1, max=10**9, help="Rounds at each point.")
    ] = 1600,
    overrides: Overrides = None,
    mat: Annotated[bool, typer.Option("--mat", help="Also write a MATLAB file.")] = False,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    via: Annotated[
        _Via, typer.Option(help="zmq runs each round through the real node processes.")
    ] = _Via.batch,
    as_json: Json = False,
) -> None:
    """Run a Monte-Carlo study over any scenario keys.

    Every point meets the same poses and noise. The same command resumes an interrupted sweep.
    """
    from nfemu.scenario import load_scenario
    from nfemu.scenario.checks import check_run
    from nfemu.studies.folder import study_folder
    from nfemu.studies.sweep import backends, tables
    from nfemu.studies.sweep.points import parse_axes, points
    from nfemu.studies.sweep.running import FILES, MAT_FILE, run_sweep

    if (workers is not None) + (scheduler is not None) + (via is _Via.zmq) > 1:
        raise InputError("--workers, --scheduler and --via zmq exclude each other")
    base, axes = load_scenario(scenario, overrides or ()), parse_axes(vary or ())
    grid = points(base, axes)
    variants = [point.scenario for point in grid]
    cautions = [text for each in variants for text in check_run(each, each.roster(1), trials)]
    if len(base.ues) > 1:
        cautions.append(f"a sweep follows one UE: {next(iter(base.roster()))}, the first listed")
    if via is _Via.batch and any(any(dict(each.channel.faults).values()) for each in variants):
        cautions.append("channel.faults acts on messages, so it takes --via zmq to have an effect")
    for text in dict.fromkeys(cautions):
        tell("warning", text)

    backend: Any = partial(backends.on_processes, workers=workers)
    if scheduler is not None:
        backend = partial(backends.on_dask, address=scheduler)
    elif via is _Via.zmq:
        backend = backends.over_zeromq
    with study_folder(
        out,
        "sweep",
        base,
        {"vary": list(axes.items()), "trials": trials},
        overwrite=overwrite,
        resume=True,
        names=[*FILES, *[MAT_FILE] * mat],
        variants=variants,
    ) as folder:
        summaries = run_sweep(folder, grid, trials, backend, mat, partial(tell, "note"))

    if as_json:
        show("\n".join(json.dumps(p.values | s) for p, s in zip(grid, summaries, strict=True)))
    else:
        show(tables.text(grid, summaries))
    if failed := sum(each["failed"] or 0 for each in summaries):
        tell("failed", f"{failed} rounds failed, and are in no mean")
        raise typer.Exit(1)
