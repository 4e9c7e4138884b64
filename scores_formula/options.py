"""The options that say how a critical value is simulated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np

from .errors import ScoresError, require_choice, require_within

Side = Literal["two-sided", "lower", "upper"]
Multipliers = Literal["rademacher", "gaussian", "mammen"]
BootstrapSE = Literal["t", "regular"]
Seed = int | np.random.Generator | None

MAX_DRAWS = 10_000_000


@dataclass(frozen=True)
class Sampling:
    """Checked options. `method` and `n_boot` are None until `choose_method` fills them in."""

    method: str | None
    alpha: float
    side: Side
    n_boot: int | None
    multipliers: Multipliers | None
    bootstrap_se: BootstrapSE | None
    rng: np.random.Generator
    progress: bool | None
    df: float | None = None  # in place of the model's
    workers: int | None = None
    seed: int | Literal["generator"] | None = None  # as the user gave it, for a report

    @property
    def draws(self) -> int:
        return self.n_boot or 0


def refuse(subject: str, arguments: Mapping[str, Any], fix: str = "") -> None:
    """Raise for the first of `arguments` that was given, since none applies to `subject`."""
    for name, value in arguments.items():
        if value is not None:
            raise ScoresError(f"{name}= does not apply to {subject}. {fix or 'Leave it out.'}")


def is_whole(value: object) -> bool:
    """Whether `value` is a whole number, such as 3 or 1e4, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def require_count(name: str, value: Any, least: int = 1, fix: str = "") -> int:
    if not is_whole(value) or value < least:
        rule = f"{name} must be a whole number of {least} or more, not {value!r}."
        raise ScoresError(f"{rule} {fix}".strip())
    return int(value)


def read_workers(workers: int | None) -> int | None:
    fix = "Leave it out to use every core."
    return None if workers is None else require_count("workers", workers, fix=fix)


def make_rng(seed: Seed) -> np.random.Generator:
    """A generator that leaves numpy's global state alone."""
    counting = isinstance(seed, Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (seed is None or counting or isinstance(seed, np.random.Generator)):
        raise ScoresError(f"seed must be an int of 0 or more or a numpy Generator, not {seed!r}.")
    return np.random.default_rng(seed)


def read_sampling(
    methods: Iterable[str] | None = None,
    *,
    method: str | None = None,
    alpha: float = 0.05,
    side: Side = "two-sided",
    n_boot: int | None = None,
    multipliers: Multipliers | None = None,
    bootstrap_se: BootstrapSE | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    workers: int | None = None,
) -> Sampling:
    """Check the user's options, and the method if the known `methods` are given."""
    require_choice("side", side, get_args(Side))
    for name, value, choices in (
        ("method", method, [str(method)] if methods is None else methods),
        ("multipliers", multipliers, get_args(Multipliers)),
        ("bootstrap_se", bootstrap_se, get_args(BootstrapSE)),
    ):
        if value is not None:
            require_choice(name, value, choices)
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise ScoresError(f"alpha must lie between 0 and 1 (0.05 for a 95% band), not {alpha!r}.")
    if n_boot is not None:
        n_boot = require_count("n_boot", n_boot)
        require_within(n_boot, MAX_DRAWS, "draws", "Lower n_boot.")
    if progress not in (None, True, False):
        raise ScoresError(f"progress must be True, False or None, not {progress!r}.")
    rng = make_rng(seed)
    return Sampling(
        method, float(alpha), side, n_boot, multipliers, bootstrap_se, rng, progress,
        workers=read_workers(workers),
        seed="generator" if seed is rng else None if seed is None else int(seed),  # type: ignore[arg-type]
    )  # fmt: skip
