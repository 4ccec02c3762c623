"""The likelihood's maximum: seed every lobe that could hold it, then race to their tops."""

import numpy as np

from nearfield.geometry import Pose
from nearfield.units import Complex, Real
from ue_node.estimation.joint_fit import Climbers, rough_residuals
from ue_node.estimation.joint_lattice import PHASE_STEP, TURN_STEP, Index, Setup
from ue_node.estimation.joint_pruning import Pruner, Single

_PLANAR_STARTERS = 384
_SPHERE_STARTERS = 1024
_FINALISTS = 8
_MAX_STEPS = 100
_OPTIMISM = 2.0
"""A climber stays in the race if this many times its next step's promise would make it lead."""

_PASSES = 3
_MAX_LOOK_UPS = 2**26
_MAX_SURVIVORS = 2**21
_MAX_SEED_TERMS = 2**22
_MAX_CLIMB_TERMS = 2**17
_BLOCK_PAIRS = 2**16
_SEED_LOSS = TURN_STEP**2 / 3
"""The most that the ports' residuals rise from a lobe's top to its nearest seed."""


def search_refined(pruner: Pruner, samples: Complex) -> Pose:
    """The pose in the region that best fits samples (N, P) of unit energy.

    Only lobes whose bounds are under the best residual matter, and that residual is not known yet.
    It is guessed from the ports' own fits, and the search is repeated if the guess was too low.
    """
    table = pruner.port_residuals(samples)
    place_residuals = pruner.place_residuals(samples)
    share = len(table) / samples.shape[1]
    guess = 1.6 * float(table.min(axis=(1, 2)).sum()) / share + _SEED_LOSS / 6
    best: Climbers | None = None
    for attempt in range(_PASSES):
        if best is None and attempt == _PASSES - 1:
            guess = 1.0
        seeds = _seeds(pruner, samples, table, place_residuals, guess)
        if not len(seeds.range_m):
            guess = 4 * guess
            continue
        found = _race(pruner.setup, samples, seeds)
        if best is None or found.residual[0] < best.residual[0]:
            best = found
        if best.residual[0] <= guess:
            break
        guess = min(float(best.residual[0]), 4 * guess) if attempt == 0 else float(best.residual[0])
    if best is None:
        return pruner.lattice.pose(*np.zeros((3, 1), dtype=np.intp))[0]
    return best.pose()[0]


def _seeds(
    pruner: Pruner, samples: Complex, table: Single, place_residuals: Single, residual: float
) -> Pose:
    """The places (C,) near which a pose may fit to `residual`, each with its best orientation."""
    first_norm = np.linalg.norm(samples[0, pruner.ports])
    reach = (np.sqrt(residual) + first_norm * PHASE_STEP / 4) ** 2
    limit = residual + _SEED_LOSS
    turn_residuals = pruner.turn_residuals(table)
    turns = np.flatnonzero(turn_residuals <= limit)
    places = np.flatnonzero(place_residuals <= reach)
    places = places[np.argsort(place_residuals[places])]
    places = places[: _MAX_LOOK_UPS // max(len(turns) * len(table), 1)]

    indices, scores = [np.zeros((3, 0), dtype=np.intp)], [np.zeros(0, dtype=np.float32)]
    count, survivors = _BLOCK_PAIRS // max(len(turns), 1) + 1, 0
    while len(places) and survivors < _MAX_SURVIVORS:
        found = pruner.survivors(table, turn_residuals, places[:count], turns, limit)
        places, survivors = places[count:], survivors + len(found.place)
        opens = np.diff(found.place, prepend=-1) != 0
        least = np.minimum.reduceat(found.residual, np.flatnonzero(opens))
        winners = np.flatnonzero(found.residual == least[np.cumsum(opens) - 1])
        found = found[winners[np.diff(found.place[winners], prepend=-1) != 0]]
        indices.append(np.array([found.place, found.azimuth, found.elevation]))
        scores.append(found.residual + place_residuals[found.place])
    kept = _least(np.concatenate(scores), _MAX_SEED_TERMS // samples.size)
    return pruner.lattice.pose(*np.hstack(indices)[:, kept])


def _race(setup: Setup, samples: Complex, seeds: Pose) -> Climbers:
    """Climb from the best seeds, dropping those that cannot catch up. The winner comes first."""
    count = _SPHERE_STARTERS if setup.orientation == "sphere" else _PLANAR_STARTERS
    count = min(count, max(_MAX_CLIMB_TERMS // samples.size, 1))
    starters = _least(rough_residuals(setup, samples, seeds), count)
    climbers = Climbers.at(setup, samples, seeds[starters])
    for _ in range(_MAX_STEPS):
        if len(climbers.residual) > 1:
            hope = climbers.residual - _OPTIMISM * np.abs(climbers.promise())
            hopeful = np.flatnonzero(hope <= climbers.residual.min())
            climbers = climbers[hopeful[np.argsort(climbers.residual[hopeful])[:count]]]
            count = max(2 * count // 3, min(count, _FINALISTS))
        if not climbers.step(setup, samples):
            break
    return climbers[np.argsort(climbers.residual)]


def _least(values: Single | Real, count: int) -> Index:
    """The indices of the `count` least values, or of all if there are no more."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(values, count)[: max(count, 1)]
