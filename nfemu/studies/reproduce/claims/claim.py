"""One statement of the paper beside what a run measured."""

from typing import Literal, NamedTuple, Self

_NEAR = 1.25
"""About what the paper's 1,600 trials leave open in a quantile or a mean square."""


class Claim(NamedTuple):
    """The verdict is `rule`, applied to the run's data."""

    id: str
    claim: str
    paper: float | str
    ours: float | str | None
    rule: str
    verdict: Literal["reproduced", "not reproduced", "too few trials"]
    cause: str | None
    """The likely one, if it is not reproduced."""

    @classmethod
    def judged(
        cls,
        name: str,
        claim: str,
        paper: float | str,
        ours: float | str | None,
        rule: str,
        holds: bool | None,
        cause: str = "Chance, in a run of this size.",
    ) -> Self:
        """`holds` is None if the run lacks the rare trials that the claim is about."""
        if holds is None:
            return cls(name, claim, paper, ours, rule, "too few trials", None)
        if holds:
            return cls(name, claim, paper, ours, rule, "reproduced", None)
        return cls(name, claim, paper, ours, rule, "not reproduced", cause)

    @classmethod
    def of_number(cls, name: str, claim: str, paper: float, ours: float | None, cause: str) -> Self:
        """A positive number."""
        holds = None if ours is None else 1 / _NEAR <= ours / paper <= _NEAR
        return cls.judged(name, claim, paper, ours, f"within a factor of {_NEAR}", holds, cause)
