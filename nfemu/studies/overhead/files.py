"""The study as CSV and as a plot."""

from collections.abc import Sequence
from pathlib import Path

from nfemu.output.figures import COLOURS, MARKERS, figure
from nfemu.output.spreadsheet import write_csv
from nfemu.studies.overhead.study import Study


def write_table(path: Path, studies: Sequence[Study]) -> None:
    """Every row. A list of widths is written as TOML, which no spreadsheet takes for a number."""
    rows = [row for study in studies for row in study.as_dicts()]
    write_csv(path, list(rows[0]), (row.values() for row in rows))


def write_plot(paths: Sequence[Path], studies: Sequence[Study]) -> None:
    """Mean NMSE against payload bits, with a panel for each scheme."""
    with figure(*paths, inches=(3.5 * len(studies), 2.9)) as drawing:
        panels = drawing.subplots(1, len(studies), sharey=True, squeeze=False)[0]
        for axes, study in zip(panels, studies, strict=True):
            for name, colour, marker in zip(("uniform", "compact"), COLOURS, MARKERS, strict=False):
                rows = [row for row in study.rows if row.config.name == name]
                bits, nmse = [r.total_bits for r in rows], [r.mean_db.value for r in rows]
                axes.plot(bits, nmse, marker, color=colour, alpha=0.6, ms=2.5, label=name)
            front = [row for row in study.front if row.config.name != "none"]
            bits, nmse = [r.total_bits for r in front], [r.mean_db.value for r in front]
            axes.step(bits, nmse, "k", where="post", label="Pareto front")
            axes.axhline(study.unquantized.mean_db.value, color="k", ls=":", label="unquantized")
            if (choice := study.choice) in front and choice is not None:
                point = choice.total_bits, choice.mean_db.value
                axes.plot(*point, "*", color=COLOURS[2], ms=10, label="the choice")
            axes.set(xlabel="Payload per round (bits)", title=study.scenario.acquisition.scheme)
        panels[0].set_ylabel("Mean NMSE (dB)")
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
