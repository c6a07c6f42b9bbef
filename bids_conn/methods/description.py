"""How a method describes itself. Flags, help, checks and sidecar entries all come from here."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from importlib import import_module
from numbers import Integral, Real
from typing import Any, Literal

from bids_conn.errors import UsageError

CONTRASTS = frozenset({"groups", "continuous", "paired", "blocks"})  # one number answers each: a t test
ALL_CONTRASTS = CONTRASTS | {"levels", "repeated"}
ALL_PARTS = frozenset({"by", "families", "tail", "variance", "missing"})

_BOUNDS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}


@dataclass(frozen=True)
class Rule:
    """An option takes one of ``words``, or a value of ``kind`` within ``bounds``."""

    help: str
    kind: type | None = None
    words: tuple[str, ...] = ()
    bounds: Mapping[str, float] = field(default_factory=dict)

    @property
    def allowed(self) -> str:
        noun = {int: "a whole number", float: "a number", bool: "true or false", tuple: "a list of names"}
        limits = " and ".join(
            f"{name.replace('_', ' ').replace('at ', 'of at ')} {value:.10g}" for name, value in self.bounds.items()
        )
        value = [f"{noun[self.kind]} {limits}".strip()] if self.kind else []
        return " or ".join([*(f"'{word}'" for word in self.words), *value])

    def accepts(self, value: Any) -> bool:
        if isinstance(value, str):
            return value in self.words
        if self.kind is bool:
            return value in (True, False)
        if self.kind is tuple:
            return isinstance(value, tuple | list)
        if self.kind is None or not isinstance(value, Integral if self.kind is int else Real):
            return False
        return math.isfinite(value) and all(_BOUNDS[name](value, edge) for name, edge in self.bounds.items())


def option(default: Any, help: str, kind: type | None = None, words: tuple[str, ...] = (), **bounds: float) -> Any:
    return field(default=default, metadata={"rule": Rule(help, kind, words, bounds)})


@dataclass(frozen=True)
class Options:
    """The base of each method's options, which are checked as they are made."""

    def __post_init__(self) -> None:
        for name, rule in self.rules().items():
            if not rule.accepts(value := getattr(self, name)):
                raise UsageError(f"{name} must be {rule.allowed}, not {value!r}.")

    @classmethod
    def rules(cls) -> dict[str, Rule]:
        return {entry.name: entry.metadata["rule"] for entry in fields(cls)}

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    options: type[Options]
    takes: Literal["edges", "series", "task", "structure", "voxels"]
    designs: frozenset[str]  # of ALL_CONTRASTS, or "none"
    finds: tuple[str, str]  # what one finding, and several, are called
    claim: str  # what a finding does and does not mean
    references: tuple[str, ...]  # keys of templates/references.toml
    describe: Callable[[Mapping[str, Any]], str]  # options and summary -> a sentence for a paper
    adjusts_globally: bool = False
    published_variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    supports: frozenset[str] = frozenset()  # of ALL_PARTS

    def function(self) -> Callable[..., Any]:
        return getattr(import_module(f"bids_conn.methods.{self.name}.analysis"), self.name)

    def prepare(self) -> Callable[..., Any]:
        """An edge method's ``prepare(model, rng, *, alpha, **options)``, for `stats.edge_tests`."""
        return import_module(f"bids_conn.methods.{self.name}.analysis").prepare


def permutations_text(run: Mapping[str, Any]) -> str:
    count, flips = run["n_permutations"], run.get("resampling") == "wild bootstrap"
    if run["exact"]:
        return f"all {count + 1} possible {'sign flips' if flips else 'labellings'}"
    return f"{count} {'wild-bootstrap draws' if flips else 'permutations'}"


def threshold_text(run: Mapping[str, Any], t: float) -> str:
    """What an edge must pass, for a threshold that is given as a t value."""
    if run.get("test") == "F":
        return f"an F whose p-value is below that of |t| = {t:g}"
    return {"greater": f"t > {t:g}", "less": f"t < −{t:g}"}.get(run.get("tail", "both"), f"|t| > {t:g}")


def has_two_signs(run: Mapping[str, Any]) -> bool:
    return run.get("test") != "F" and run.get("tail", "both") == "both"
