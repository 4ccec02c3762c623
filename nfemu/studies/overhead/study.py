"""One scheme's rows, its Pareto front, and the allocation to choose."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nfemu.scenario import Scenario
from nfemu.studies import statistics
from nfemu.studies.overhead.account import Account, count_messages
from nfemu.studies.overhead.allocations import PROBE_TRIALS, allocations
from nfemu.studies.overhead.measure import MATRIX_BITS, Measured, measure
from nfemu.studies.pool import Pool
from nfemu.studies.statistics import Interval
from nfemu.studies.trials import Trials, chunk_size
from protocol.codecs import CodecConfig
from protocol.messages import Aods, Feedback

WITHIN_DB = 1.0
"""Without a target, the choice is this close to unquantized."""


@dataclass(frozen=True, eq=False)
class Row:
    """One allocation."""

    config: CodecConfig
    account: Account
    mean_db: Interval
    median_db: Interval
    rate_loss: float
    matrix_bits: int | None
    """What feeding back all of H takes for this mean NMSE; None if no tried width reaches it."""

    @cached_property
    def total_bits(self) -> int:
        """The payload of a round, both ways."""
        return self.account.dl_bits + self.account.ul_bits


class Study:
    """Measures on construction. `rows` rise in bits, then in NMSE."""

    def __init__(
        self,
        scenario: Scenario,
        trials: int,
        target_db: float | None,
        pool: Pool,
        advance: Callable[[int], None],
    ) -> None:
        self.scenario, self.trials, self.target_db = scenario, trials, target_db
        probe = Trials(scenario, range(min(trials, PROBE_TRIALS, 2 * chunk_size(scenario))))
        configs, self.ue = allocations(probe), probe.ue
        measured = measure(scenario, configs, trials, pool, advance)
        self.soundings = float(measured.soundings.mean())
        self._noise_share = float(measured.noise_share.mean())

        account = count_messages(scenario)
        rows = [self._row(each, account, measured, index) for index, each in enumerate(configs)]
        self.unquantized = rows[0]
        self.own = rows[configs.index(scenario.codec_config())]
        self.rows = sorted(rows, key=lambda row: (row.total_bits, row.mean_db.value))
        self.front: list[Row] = []
        for row in self.rows:
            if not self.front or row.mean_db.value < self.front[-1].mean_db.value:
                self.front.append(row)
        limit_db = self.unquantized.mean_db.value + WITHIN_DB if target_db is None else target_db
        self.choice = next((row for row in self.front if row.mean_db.value <= limit_db), None)

    def matrix_energy(self, row: Row) -> float:
        """The CSI-RS energy in mW times channel uses, at which noise alone gives a row's NMSE."""
        ratio = math.pow(10, row.mean_db.value / 10)
        return self.scenario.bs.antennas * self._noise_share / ratio

    def as_dicts(self) -> list[dict[str, Any]]:
        """The rows as `--json` prints them."""
        return [
            {
                "scheme": self.scenario.acquisition.scheme,
                "codec": row.config.name,
                "aod_bits": list(row.config.aod_bits),
                "orientation_bits": list(row.config.orientation_bits),
                "dl_bits": row.account.dl_bits,
                "ul_bits": row.account.ul_bits,
                "total_bits": row.total_bits,
                "dl_message_bytes": row.account.size(Aods),
                "ul_message_bytes": row.account.size(Feedback),
                **row.mean_db.columns("nmse", "db"),
                **row.median_db.columns("nmse_median", "db"),
                "rate_loss_bps_hz": row.rate_loss,
                "matrix_feedback_bits": row.matrix_bits,
                "trials": self.trials,
                "pareto": row in self.front,
                "recommended": row is self.choice,
            }
            for row in self.rows
        ]

    def _row(self, config: CodecConfig, account: Account, measured: Measured, index: int) -> Row:
        nmse = measured.nmse[index]
        reached = measured.matrix_nmse.mean(axis=1) <= nmse.mean()
        parts = 2 * self.scenario.bs.antennas * self.ue.antennas
        return Row(
            config,
            account.under(config),
            statistics.mean(nmse).in_db(),
            statistics.median(nmse).in_db(),
            float(measured.rate_loss[index].mean()),
            parts * MATRIX_BITS[int(reached.argmax())] if reached.any() else None,
        )
