from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_conn import limits
from bids_conn.arrays import Array, Seed
from bids_conn.errors import UnsuitableError, UsageError, warn
from bids_conn.methods.sparcd import SparcdOptions
from bids_conn.methods.sparcd.graphs import Distances
from bids_conn.methods.sparcd.layout import exchange_blocks, members, prepare
from bids_conn.methods.sparcd.spectrum import Operators
from bids_conn.parallel import Workers
from bids_conn.stats.connectomes import region_names
from bids_conn.stats.corrections import (
    benjamini_hochberg,
    check_alpha,
    pointwise_p,
    rejects,
    standardised_familywise_p,
)
from bids_conn.stats.design import Design
from bids_conn.stats.permutations import permutation_null, shuffles
from bids_conn.stats.results import Result

BATCH_SIZE = 20
TIE_TOLERANCE = 1e-4  # scores are worked out in single precision


def sparcd(
    series: Sequence[Array] | Array,
    design: Design,
    *,
    k: int | str = SparcdOptions.k,
    max_k: int = SparcdOptions.max_k,
    standardise: bool = True,
    n_permutations: int = 5000,
    alpha: float = 0.05,
    names: Sequence[str] | None = None,
    rng: Seed = 0,
    workers: int | Workers = 1,
    mem_mb: int | None = None,
) -> Result:
    """Find regions whose place in the distance-correlation graph differs.

    ``series`` is (rows, time, regions); a row is a person, a scan or a block. Rows are cropped to
    the shortest, and a censored time point is all NaN.
    """
    options = SparcdOptions(k, max_k)
    check_alpha(alpha)
    design.check_rows(len(series), "series")
    blocks, by_propensity = exchange_blocks(design)
    prepared = prepare(series, standardise)
    n_rows, n_timepoints, n_regions = prepared.shape
    labels = region_names(names, n_regions)
    _check_size(design, options, n_regions)
    needed = 2 * n_rows**2 * n_regions + 8 * prepared.size + 32 * n_permutations * n_regions
    limits.check_memory(needed, "SpARCD", "Raise --mem-mb, or use fewer regions or blocks.", mem_mb)
    draws = shuffles(blocks, n_permutations, rng, design.values)
    if not len(draws):
        raise UnsuitableError("The covariates and strata separate the groups, so no label can be permuted.")
    draws.warn_if_too_few(alpha)
    if alpha * (len(draws) + 1) >= 1 and (needed_regions := n_regions / (alpha * (len(draws) + 1))) > 2:
        warn(
            f"With {len(draws)} permutations, SpARCD can reject only when at least {int(np.ceil(needed_regions))} "
            f"of its {n_regions} regions differ. A single region needs {int(np.ceil(n_regions / alpha))}."
        )

    scorer = Scorer(Distances(prepared, members(design, design.values == 1).shape[1]), design, options, n_regions)
    del prepared
    observed = scorer(np.arange(n_rows)[None])[0]
    null = permutation_null(scorer, draws, BATCH_SIZE, workers)
    p = pointwise_p(observed, null, TIE_TOLERANCE)
    p_adjusted = benjamini_hochberg(p)
    regions = pd.DataFrame(
        {
            "name": labels,
            "statistic": observed,
            "p": p,
            "p_adjusted": p_adjusted,
            "significant": rejects(p_adjusted, alpha),
            "p_fwe": standardised_familywise_p(observed, null, TIE_TOLERANCE),
            "null_mean": null.mean(axis=0),
            "null_sd": null.std(axis=0),
            "null_q95": np.quantile(null, 0.95, axis=0),
        }
    )
    summary, arrays = scorer.diagnostics()
    summary |= {"alpha": alpha, "propensity": by_propensity, "standardised": standardise}
    summary["n_timepoints"] = n_timepoints * members(design, design.values == 1).shape[1]
    return Result("sparcd", options.as_dict(), summary | draws.summary, regions=regions, arrays=arrays)


@dataclass(frozen=True, eq=False)
class Scorer:
    """Regional scores for any labelling, with K chosen anew each time."""

    distances: Distances
    design: Design
    options: SparcdOptions
    n_regions: int

    def __call__(self, orders: Array) -> Array:
        return np.array([self._combine(Operators(*self.graphs(order)).scores(*self.k_range)) for order in orders])

    @property
    def k_range(self) -> tuple[int, int]:
        if self.options.k == "published":
            return 1, self.n_regions - 1
        if self.options.k == "pooled":
            return 1, min(self.options.max_k, self.n_regions - 1)
        return int(self.options.k), int(self.options.k)

    def graphs(self, order: Array) -> tuple[Array, Array]:
        is_first = self.design.values[order] == 1
        return self.distances.graphs(members(self.design, is_first), members(self.design, ~is_first))

    def diagnostics(self) -> tuple[dict[str, object], dict[str, Array]]:
        w_first, w_second = self.graphs(np.arange(len(self.design)))
        operators = Operators(w_first, w_second)
        lowest, highest = self.k_range
        k_used = lowest + int(np.argmax(np.linalg.norm(operators.scores(lowest, highest), axis=1)))
        operator = operators.at(k_used)
        spectrum = np.linalg.eigvalsh(operator)
        gap = np.sort(np.abs(spectrum - spectrum[np.argmax(np.abs(spectrum))]))[1]
        arrays = {
            "w_first": w_first,
            "w_second": w_second,
            "operator": operator,
            "spectrum": spectrum,
            "score_norms": np.linalg.norm(operators.scores(1, self.n_regions - 1), axis=1),
        }
        return {"k_used": k_used, "max_k_used": highest, "eigengap": float(gap)}, arrays

    def _combine(self, scores: Array) -> Array:
        if self.options.k == "published":
            return scores[np.argmax(np.einsum("kr,kr->k", scores, scores))]
        return scores.mean(axis=0)


def _check_size(design: Design, options: SparcdOptions, n_regions: int) -> None:
    if n_regions < 3:
        raise UnsuitableError(f"SpARCD needs at least 3 regions, not {n_regions}.")
    if not isinstance(options.k, str) and options.k >= n_regions:
        raise UsageError(f"k must be below the number of regions ({n_regions}), not {options.k}.")
    if min(len(members(design, design.values == side)) for side in (0, 1)) < 3:
        raise UnsuitableError("SpARCD needs at least 3 people a condition: with 2, all correlations are 1.")
