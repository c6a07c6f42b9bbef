"""One model for every edge and every design. The methods see only its scores, on the scale of `scale.py`."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bids_conn import limits
from bids_conn.arrays import Array, Seed
from bids_conn.errors import DataError, UsageError
from bids_conn.parallel import Workers
from bids_conn.stats import global_check, wild
from bids_conn.stats.columns import MIN_PRESENT, ColumnFit, ColumnTests, fit_columns
from bids_conn.stats.connectomes import Connectomes, Matrices, region_names
from bids_conn.stats.design import Design
from bids_conn.stats.permutations import Draws, permutation_null
from bids_conn.stats.resampling import Resampler, resampler
from bids_conn.stats.scale import Converter, Scale
from bids_conn.stats.student import t_from_r

_BATCH_VALUES = 2**23
_CACHED_VALUES = 2**17  # a statistic's passes over this many stay in the processor's cache


class EdgeModel:
    """Edge-wise tests of a design, and the same tests under the null hypothesis.

    ``r`` holds the scores that methods work on: 0 for an edge that too few people have. ``t``, ``p`` and ``effect``
    are each edge's own, and NaN there; under an F test, ``t`` holds F.

    The global adjustment adds each row's mean over all edges to the covariates. The scores and ``p_confirmed``
    then allow for `global_check`, whose models' scores are ``r_parts``, and the first of those is what is permuted.
    "regress" leaves this safeguard out.
    """

    def __init__(
        self,
        matrices: Matrices,
        design: Design,
        *,
        names: Sequence[str] | None = None,
        modules: Sequence[str] | None = None,
        global_adjustment: bool | str = False,
        tail: str = "both",
        variance: str = "auto",
        min_present: float = MIN_PRESENT,
    ) -> None:
        if global_adjustment not in (True, False, "regress"):
            raise UsageError(f"global_adjustment must be True, False or 'regress', not {global_adjustment!r}.")
        self.data = data = Connectomes.of(matrices, allow_missing=True)
        design.check_rows(len(data.edges), "matrices")
        self.design, self.n_regions, (self.first, self.second) = design, data.n_regions, data.pairs
        self.names = region_names(names, data.n_regions)
        if modules is not None and len(modules) != data.n_regions:
            raise DataError(f"There are {len(modules)} module labels for {data.n_regions} regions.")
        self.modules = modules
        self.settings: dict[str, Any] = {
            "global_adjustment": global_adjustment, "tail": tail, "variance": variance, "min_present": min_present,
        }  # fmt: skip
        self.tests = ColumnTests.of(design, tail, variance, min_present)
        self.level = data.levels()
        self.fit, fits, self._resampler = self._fitted(global_adjustment)
        self.tested, permuted = ~np.isnan(self.fit.statistic + fits[0].statistic), fits[0]
        if not self.tested.any():
            raise DataError(
                f"No edge is present in {min_present:.0%} of every group. Lower --min-present, or leave out the people "
                "who lack many regions."
            )
        self.model, self.df, self.scale = self.fit.model, permuted.full_df, Scale(permuted.full_df, tail)
        self.t, self.p = self.fit.statistic, self.fit.p
        self.effect, self.standard_error = self.fit.effect, self.fit.standard_error
        self.r_parts = [self._scores(fit) for fit in fits]
        p = np.max([0.5 * global_check.disagree(self.r_parts), *(fit.p for fit in fits)], axis=0)
        self.p_confirmed = np.where(self.tested, p, np.nan) if _is_checked(global_adjustment) else self.p
        self.r = global_check.weakest(self.r_parts, self.df)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return design_summary(self.tests, self.fit, self._resampler) | {
            "global_adjustment": bool(self.settings["global_adjustment"]),
            "mean_connectivity": scalar_test(self.level, self.design, self.settings["variance"]),
            "global_check": self.p_confirmed is not self.p,
        }

    @cached_property
    def unadjusted(self) -> ColumnFit:
        """The fit without the global adjustment."""
        if not self.settings["global_adjustment"]:
            return self.fit
        return self.tests.fit(self.design.per_person(self.data.edges), self.design.regression())

    def of_rows(self, rows: Array) -> "EdgeModel":
        """The same model of some of the design's rows."""
        data, design = Connectomes(self.data.edges[rows], self.n_regions), self.design.subset(rows)
        return EdgeModel(data, design, names=list(self.names), modules=self.modules, **self.settings)

    def draws(self, n_permutations: int, rng: Seed) -> Draws:
        return self._resampler.draws(n_permutations, rng)

    def permuted_r(self, draws: Array) -> Array:
        """(draws, edges)."""
        return self._resampler.scores(draws)

    def null(self, statistic: Callable[[Array], Array], draws: Draws, workers: int | Workers) -> Array:
        """Apply ``statistic`` to each batch of permuted r."""
        values_per_draw = len(self.r) * self._resampler.n_products
        batch_size = int(np.clip(_BATCH_VALUES // values_per_draw, 4, 100))
        at_once = min(Workers.of(workers).n, len(draws) // batch_size + 1)
        needed = 8 * at_once * min(batch_size, len(draws)) * (values_per_draw + 3 * len(self.r))
        limits.check_memory(needed, "Scoring the permutations", "Raise --mem-mb, or lower --nprocs.")
        return permutation_null(partial(_score_batch, self._resampler, statistic), draws, batch_size, workers)

    def table(self, **columns: object) -> pd.DataFrame:
        """Every edge's test, with the method's own columns added."""
        base = {
            "region_a": self.names[self.first],
            "region_b": self.names[self.second],
            "effect": self.effect,
            "statistic": self.t,
            "p": self.p,
            "p_adjusted": np.nan,
            "significant": False,
            "network": pd.arrays.IntegerArray(np.zeros(len(self.r), int), np.ones(len(self.r), bool)),
            "standard_error": self.standard_error,
        }
        return pd.DataFrame(base | self._sizes | columns)

    def mean_effects(self, sets: Sequence[Array]) -> dict[str, list[float]]:
        """Table columns for sets of edges: their mean effect, and the unadjusted one beside an adjusted one."""
        effects = {"mean_effect": self.effect}
        if self.settings["global_adjustment"]:
            effects["mean_effect_unadjusted"] = self.unadjusted.effect
        kept = [edges[self.tested[edges]] for edges in sets]
        return {name: [own[edges].mean() if len(edges) else np.nan for edges in kept] for name, own in effects.items()}

    @cached_property
    def _sizes(self) -> dict[str, Any]:
        columns = effect_columns(self.fit, self.design)
        if self.settings["global_adjustment"]:
            columns["effect_unadjusted"] = self.unadjusted.effect
        return columns if self.p_confirmed is self.p else columns | {"p_confirmed": self.p_confirmed}

    def _fitted(self, global_adjustment: bool | str) -> tuple[ColumnFit, list[ColumnFit], Resampler]:
        """The fit that is reported, those that the scores come from, and the resampler of the first of these."""
        design, tests, edges = self.design, self.tests, self.data.edges
        precision = np.dtype(wild.PRECISION if tests.robust else float)
        limits.check_memory(
            edges.size * (precision.itemsize + 8 * design.is_within) + 400 * edges.shape[1],
            f"Modelling {edges.shape[1]:,} edges in {design.n_people} people",
        )
        values = design.per_person(edges)
        reported = design.regression(self.level if global_adjustment else None)
        residuals, regression = np.zeros(values.shape, precision), reported
        if _is_checked(global_adjustment):
            plain, level = design.regression(), design.per_person(self.level)
            slopes = global_check.shared_signal_slopes(self.data.mean())
            fitters = [
                partial(tests.fit, values, plain, level),
                partial(tests.fit, values, plain, level, slopes=slopes),
                partial(tests.fit, values, reported),
            ]
            every = [fitters[0](residuals=residuals), fitters[1](), fitters[2]()]
            kept = global_check.fitting([one.root for one in every], ~np.isnan(every[2].statistic))
            if kept[0]:  # the null must be that of a model which bounds the scores
                fitters[kept[0]](residuals=residuals)
            fit, fits, regression = every[2], [every[one] for one in kept], reported if kept[0] == 2 else plain
        else:
            fits = [fit := tests.fit(values, reported, residuals=residuals)]
        untested = np.isnan(fit.statistic + fits[0].statistic)
        residuals[:, untested] = 0
        patterns = [one for one in tests.patterns(values, regression) if not untested[one.columns[0]]]
        return fit, fits, resampler(tests, regression, fits[0], residuals, patterns)

    def _scores(self, fit: ColumnFit) -> Array:
        return Converter.of(self.design.n_terms, fit.df, self.df)(fit.root) * self.tested

    @property
    def t_equivalent(self) -> Array:
        """The scores as t values."""
        return t_from_r(self.r, self.df)


def _is_checked(global_adjustment: bool | str) -> bool:
    return global_adjustment not in (False, "regress")


def design_summary(tests: ColumnTests, fit: ColumnFit, source: Resampler) -> dict[str, Any]:
    design = tests.design
    return {
        "df": fit.full_df,
        "test": "t" if design.n_terms == 1 else "F",
        "df_numerator": design.n_terms,
        "variance": "unequal" if tests.robust else "equal",
        "sphericity_corrected": not tests.assumes_sphericity,
        "resampling": source.name,
        "tail": tests.tail,
        "levels": list(design.levels),
        "by_levels": list(design.by_levels),
        "min_present": tests.min_present,
        "n_edges_tested": int(np.isfinite(fit.n).sum()),
        "n_edges_incomplete": int((fit.n < len(np.unique(design.regression().people))).sum()),
    }


def effect_columns(fit: ColumnFit, design: Design) -> dict[str, Any]:
    """The standardised effect that suits the design, the number of people, and the 95% limits."""
    if design.n_terms > 1:
        size = {"partial_eta_squared": fit.partial_r**2}
    elif design.is_slope:
        size = {"partial_r": fit.partial_r}
    else:
        size = {"cohens_d": fit.effect / np.where(fit.spread == 0, np.inf, fit.spread)}
    return size | {"n": pd.array(fit.n, dtype="Int64"), "effect_low": fit.low, "effect_high": fit.high}


def scalar_test(values: Array, design: Design, variance: str = "auto") -> dict[str, float]:
    """The design's two-sided test of one value per row, such as the mean over all edges. Under F, "t" holds F."""
    fit = fit_columns(values[:, None], design, variance=variance, min_present=0)
    return {"effect": float(fit.effect[0]), "t": float(fit.statistic[0]), "p": float(fit.p[0])}


def _score_batch(source: Resampler, statistic: Callable[[Array], Array], draws: Array) -> Array:
    r = source.scores(draws)
    step = max(_CACHED_VALUES // r.shape[1], 1)
    return np.concatenate([statistic(r[start : start + step]) for start in range(0, len(r), step)])
