"""Every row's rounds, for every UE, and the sum rate when the BS serves those UEs at once."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nearfield.metrics import precoded_rate, sic_rate
from nearfield.multiuser import sum_rate, zero_forcing
from nearfield.units import Complex, Real, dbm_to_mw
from nfemu.scoring import Outcome
from nfemu.studies.compare.entries import Entry
from nfemu.studies.pool import Pool, chunks
from nfemu.studies.trials import Trials, chunk_size
from protocol.errors import InputError
from protocol.plugins.transfer import Packed, pack, unpack

REGULARIZATIONS = 1e-6, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 100.0
"""From zero forcing to matched filtering."""


class Rounds(NamedTuple):
    """Each field is (UEs, trials), with NaN for a round that failed. Energy is in mW times uses."""

    nmse: Real
    rate: Real
    ideal_rate: Real
    sgcs: Real
    aged_nmse: Real
    aged_rate: Real
    linear_rate: Real
    sic_rate: Real
    dl_bits: Real
    ul_bits: Real
    srs_uses: Real
    csi_rs_uses: Real
    srs_energy: Real
    csi_rs_energy: Real


class Together(NamedTuple):
    """Of the trials in which no UE's round failed. The last axis counts them."""

    rates: Real
    """The sum rate under each of `REGULARIZATIONS`."""
    ideal: Real
    """With the true channels, under each trial's best regularization."""
    pilot_uses: Real
    """Of all UEs. Those with the same ports share a CSI-RS."""
    bits: Real


class Measured(NamedTuple):
    """One row's trials."""

    rounds: Rounds
    together: Together | None
    reason: str | None
    """Why the first round that failed did."""


def measure(
    entries: Sequence[Entry],
    trials: int,
    ues: int | None,
    pool: Pool,
    advance: Callable[[int], None],
) -> list[Measured]:
    """Rounds 0 to `trials` − 1 of the first `ues` UEs, or with None, of the first alone.

    The variants of a scheme run in one job, where they share their pilots and estimates.
    """
    jobs = list[tuple[list[int], range]]()
    for _, group in groupby(range(len(entries)), lambda row: entries[row].scheme):
        rows = list(group)
        size = max(chunk_size(entries[rows[0]].scenario) // (ues or 1), 1)
        jobs += ((rows, rounds) for rounds in chunks(trials, size))
    plugins = pack(plugin for entry in entries for plugin in entry.scenario.plugins())
    results = pool.map(partial(_chunk, plugins, entries, ues), jobs)
    parts: list[list[Measured]] = [[] for _ in entries]
    for (rows, rounds), result in zip(jobs, results, strict=True):
        for row, part in zip(rows, result, strict=True):
            parts[row].append(part)
        advance(len(rows) * len(rounds) * (ues or 1))
    return [_joined(each) for each in parts]


def _joined(parts: Sequence[Measured]) -> Measured:
    fields = zip(*(part.together for part in parts if part.together), strict=True)
    together = [np.concatenate(field, -1) for field in fields]
    return Measured(
        Rounds(*np.concatenate([part.rounds for part in parts], -1)),
        Together(*together) if together else None,
        next((part.reason for part in parts if part.reason), None),
    )


def _chunk(
    plugins: list[Packed], entries: Sequence[Entry], ues: int | None, job: tuple[list[int], range]
) -> list[Measured]:
    unpack(plugins)
    (rows, rounds), measured = job, []
    base = entries[rows[0]].scenario
    world = base.world()
    users = [Trials(base, rounds, name, world) for name in base.roster(ues or 1)]
    for entry in (entries[row] for row in rows):
        alone = shared = [user.outcomes(entry.scenario) for user in users]
        if ues and (restricted := entry.with_one_layer()) is not entry.scenario:
            shared = [user.outcomes(restricted) for user in users]
            alone = [  # A round has failed if either of its runs has.
                [first if second.result else second for first, second in zip(*runs, strict=True)]
                for runs in zip(alone, shared, strict=True)
            ]
        tables = list(map(_scored, users, alone))
        reason = next((each.reason for own in alone for each in own if each.reason), None)
        together = _together(users, shared) if ues else None
        measured.append(Measured(Rounds(*np.stack(tables, axis=1)), together, reason))
    return measured


def _scored(user: Trials, outcomes: Sequence[Outcome]) -> Real:
    """One UE's fields of `Rounds`."""
    radio, noise_mw = user.scenario.bs, user.ue.noise_mw
    table = np.full((len(Rounds._fields), len(outcomes)), np.nan)
    if good := {row: each.result for row, each in enumerate(outcomes) if each.result}:
        done = [outcomes[row] for row in good]
        true = np.array([each.channel for each in done])
        scorer = user.scorer([each.round for each in done])
        precoders = scorer.precoders(list(good.values()))[0]
        srs, csi_rs = np.array([each.pilot_uses for each in done]).T
        table[:, list(good)] = (
            *scorer(list(good.values()))[0],
            precoded_rate(true, precoders, noise_mw),
            sic_rate(true, precoders, noise_mw),
            *np.array([each.payload_bits for each in done]).T,
            srs,
            csi_rs,
            srs * user.ue.power_mw,
            csi_rs * radio.power_mw,
        )
    return table


def _together(users: Sequence[Trials], outcomes: Sequence[Sequence[Outcome]]) -> Together | None:
    """The BS uses the direction of each UE's first layer, and no gain."""
    whole = [trial for trial in zip(*outcomes, strict=True) if all(e.result for e in trial)]
    if not whole:
        return None
    for trial in whole:
        if len({np.asarray(each.channel).tobytes() for each in trial}) < len(users):
            raise InputError(
                f"two UEs have the very same channel in round {trial[0].round}, so there is no sum "
                "rate; let [channel.pose] draw their poses, or give each its own under [[ues]]"
            )
    channels, learned, strongest = [], [], []
    for user, own in zip(users, zip(*whole, strict=True), strict=True):
        scorer = user.scorer([each.round for each in own])
        channels.append(np.array([each.channel for each in own]))
        learned.append(scorer.precoders([each.result for each in own])[0][..., 0])
        strongest.append(scorer.strongest)
    power_mw = dbm_to_mw(users[0].scenario.rate.power_dbm) / len(users)
    noises_mw = [user.ue.noise_mw for user in users]

    def rates(directions: Complex) -> Real:
        precoders = np.array([zero_forcing(directions, alpha) for alpha in REGULARIZATIONS])
        return sum_rate(channels, precoders * math.sqrt(power_mw), noises_mw)

    def pilot_uses(trial: Sequence[Outcome]) -> int:
        uses = [(each.ports, each.pilot_uses) for each in trial if each.pilot_uses]
        shared = {ports: each.csi_rs for ports, each in uses}
        return sum(each.srs for _, each in uses) + sum(shared.values())

    return Together(
        rates(np.stack(learned, axis=-1)),
        rates(np.stack(strongest, axis=-1)).max(axis=0),
        np.array([pilot_uses(trial) for trial in whole], float),
        np.array([sum(sum(e.payload_bits) for e in trial) for trial in whole], float),
    )
