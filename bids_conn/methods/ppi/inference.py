"""Test the people's slopes as the edge methods test edges, under the same draws."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_conn.arrays import Array, Seed
from bids_conn.errors import DataError, collected_warnings, warn
from bids_conn.parallel import Workers
from bids_conn.stats import wild
from bids_conn.stats.columns import ColumnTests, fit_columns
from bids_conn.stats.corrections import benjamini_hochberg, familywise_p, rejects
from bids_conn.stats.edges import design_summary, effect_columns
from bids_conn.stats.overall import Omnibus
from bids_conn.stats.permutations import permutation_null
from bids_conn.stats.resampling import Resampler, resampler
from bids_conn.stats.scale import Converter, Scale

BATCH_VALUES = 2**21
_PAIRWISE_NUMBERS = ["effect", "effect_low", "effect_high", "statistic", "p", "p_adjusted", "significant"]


def tested_table(
    values: Array, tests: ColumnTests, alpha: float, n_permutations: int, rng: Seed, workers: int | Workers
) -> tuple[pd.DataFrame, dict[str, Any], Omnibus]:
    """The columns of the edge table, the test's summary, and the p-value of the strongest pair."""
    design = tests.design
    rows, regression = design.per_person(values), design.regression()
    residuals = np.zeros(rows.shape, wild.PRECISION if tests.robust else float)
    fit = tests.fit(rows, regression, residuals=residuals)
    if (untested := np.isnan(fit.statistic)).all():
        raise DataError(f"No seed and target are present in {tests.min_present:.0%} of people. Lower --min-present.")
    patterns = [one for one in tests.patterns(rows, regression) if not untested[one.columns[0]]]
    source = resampler(tests, regression, fit, residuals, patterns)
    scale, draws = Scale(fit.full_df, tests.tail), source.draws(n_permutations, rng)
    batch_size = int(np.clip(BATCH_VALUES // (rows.shape[1] * source.n_products), 1, 100))
    maxima = permutation_null(partial(_largest, source, scale), draws, batch_size, workers)
    observed = np.abs(scale.directed(Converter.of(design.n_terms, fit.df, fit.full_df)(fit.root)))
    p_adjusted = benjamini_hochberg(fit.p)
    table = pd.DataFrame(
        {
            "effect": fit.effect,
            "statistic": fit.statistic,
            "p": fit.p,
            "p_adjusted": p_adjusted,
            "significant": rejects(p_adjusted, alpha),
            "network": np.nan,
            "standard_error": fit.standard_error,
            **effect_columns(fit, design),
            "p_fwe": np.where(untested, np.nan, familywise_p(observed, maxima)),
        }
    )
    return table, design_summary(tests, fit, source) | draws.summary, Omnibus.of(observed.max(), maxima, draws)


def pairwise_table(values: Array, edges: pd.DataFrame, tests: ColumnTests, variance: str, alpha: float) -> pd.DataFrame:
    """Each finding of an F test in every pair of levels, corrected over all seeds and targets and over the pairs."""
    found, pairs, parts = np.flatnonzero(edges["significant"]), tests.design.pairs(), []
    for pair in pairs if len(found) else ():
        try:
            with collected_warnings():  # the analysis itself has given them
                design = tests.design.subset(pair.rows)
                fit = fit_columns(values[pair.rows], design, variance=variance, min_present=tests.min_present)
        except DataError as error:
            warn(f"There is no follow-up of {' and '.join(pair.levels + pair.by_levels)}. {error}")
            continue
        p_adjusted = np.minimum(benjamini_hochberg(fit.p) * len(pairs), 1)
        numbers = (fit.effect, fit.low, fit.high, fit.statistic, fit.p, p_adjusted, rejects(p_adjusted, alpha))
        columns: dict[str, Any] = dict(zip(("level_a", "level_b"), pair.levels, strict=True))
        columns |= zip(("by_a", "by_b"), pair.by_levels, strict=False)
        columns |= zip(_PAIRWISE_NUMBERS, (one[found] for one in numbers), strict=True)
        parts.append(edges[["region_a", "region_b"]].iloc[found].assign(**columns))
    if not parts:
        return pd.DataFrame(columns=["region_a", "region_b", "level_a", "level_b", *_PAIRWISE_NUMBERS])
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def _largest(source: Resampler, scale: Scale, draws: Array) -> Array:
    r = scale.directed(source.scores(draws))
    return np.maximum(r.max(axis=1), -r.min(axis=1))
