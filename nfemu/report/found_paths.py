"""The pictures of the paths that a scheme has found in one round."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from nearfield.units import Real
from nfemu.output.figures import COLOURS, png
from nfemu.record import Record
from nfemu.report.floor import Floor, plan_position
from nfemu.report.markup import Html, picture

_INCHES = 3.5, 2.9


def path_pictures(record: Record, floor: Floor) -> Iterator[Html]:
    """On the map and against delay, if the record has paths."""
    if not record.paths:
        return
    table, count = np.array(record.paths).T, len(record.paths)
    yield picture(
        png(partial(_on_map, table, record, floor), _INCHES),
        f"The {count} path{'s' * (count > 1)} found. A reflection comes from a mirror image of the "
        "UE. The array cannot see height, so an image in the floor or ceiling lies farther out. "
        "A distant image's range is rough, since its wavefront is almost plane.",
    )
    yield picture(
        png(partial(_against_delay, table), _INCHES),
        "Each path's share of the power, against its delay after the line of sight.",
    )


def _on_map(table: Real, record: Record, floor: Floor, drawing: Figure) -> None:
    axes, (range_m, theta_1_deg, _, power_db) = drawing.subplots(), table
    floor.draw(axes)
    x, y = plan_position(range_m, theta_1_deg)
    axes.plot([0 * x, x], [0 * y, y], color="0.7", lw=0.4)
    dots = axes.scatter(x, y, c=power_db, s=16, cmap="viridis", vmin=-30, vmax=0, zorder=3)
    drawing.colorbar(dots, label="Share of the power (dB)", pad=0.02)
    if record.truth:
        place = plan_position(*np.array(record.truth[:2]))
        axes.plot(*place, "o", color=COLOURS[1], mfc="none", ms=8, label="true UE")
    drawing.legend(loc="outside upper center", ncols=3)


def _against_delay(table: Real, drawing: Figure) -> None:
    axes, (_, _, delay_ns, power_db) = drawing.subplots(), table
    bottom = max(min(power_db.min() - 5, -30), -80)
    axes.vlines(delay_ns, bottom, power_db, color=COLOURS[0], lw=0.8)
    axes.plot(delay_ns, power_db, "o", color=COLOURS[0], ms=3)
    axes.set(xlabel="Excess delay (ns)", ylabel="Share of the power (dB)")
    axes.set_ylim(bottom, max(power_db.max(), 0) + 2)
