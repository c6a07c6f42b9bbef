from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bids_conn.arrays import Array, Seed
from bids_conn.methods.hotnet import HotnetOptions
from bids_conn.methods.hotnet.sizes import size_table, verdict
from bids_conn.parallel import Workers
from bids_conn.stats.components import components
from bids_conn.stats.connectomes import Connectomes, Matrices, region_names, square, upper_triangle
from bids_conn.stats.corrections import check_alpha
from bids_conn.stats.overall import Omnibus
from bids_conn.stats.results import Network, Result, network_table
from bids_conn.stats.structure import (
    Halves,
    above_own_mean,
    checked_correlations,
    checked_structure,
    influence,
    tract_summary,
)
from bids_conn.stats.student import one_sample_t


def hotnet(
    correlations: Matrices,
    structural: ArrayLike,
    *,
    gamma: float = HotnetOptions.gamma,
    delta: float | str = HotnetOptions.delta,
    rule: str = HotnetOptions.rule,
    max_size: int | str = HotnetOptions.max_size,
    null: str = HotnetOptions.null,
    split: bool = HotnetOptions.split,
    baseline_p: float | str = HotnetOptions.baseline_p,
    diffusion: bool = True,
    n_permutations: int = 1000,
    alpha: float = 0.05,
    names: Sequence[str] | None = None,
    rng: Seed = 0,
    workers: int | Workers = 1,
) -> Result:
    """Find subnetworks of one group that are strongly correlated and anatomically close.

    ``correlations`` is (people, regions, regions): Pearson r, not Fisher z, with NaN where a person
    lacks a region. With ``diffusion=False``, ``structural`` is taken as the influence matrix itself.
    """
    options = HotnetOptions(gamma, delta, rule, max_size, null, split, baseline_p)
    check_alpha(alpha)
    data = checked_correlations(correlations)
    labels = region_names(names, data.n_regions)
    structure = checked_structure(structural, data.n_regions)
    heat = influence(structure, gamma) if diffusion else structure
    generator = np.random.default_rng(rng)
    halves = Halves.of(data, split, generator)
    mean = square(halves.choosing.mean())
    sizes = size_table(mean, heat, options, n_permutations, alpha, generator, workers)
    chosen = verdict(sizes, rule)
    weight = upper_triangle(mean * heat)
    kept = weight > chosen.delta
    networks, edges = halves.component_tables(
        kept, chosen.min_size or len(labels) + 1, labels, alpha, chosen.p_adjusted, structure
    )
    extra_tables = {"sizes": sizes}
    if len(data.edges) > 1:
        extra_tables["baseline"] = _structure_free_baseline(data, labels, baseline_p, int(kept.sum()))
    summary = {
        "delta_used": chosen.delta,
        "min_size": chosen.min_size,
        "n_permutations": n_permutations,
        "alpha": alpha,
    }
    return Result(
        "hotnet",
        options.as_dict(),
        summary | tract_summary(structure),
        edges=edges.assign(weight=weight),
        networks=networks,
        extra_tables=extra_tables,
        arrays={"influence": heat},
        omnibus=Omnibus(max(float(sizes["p_adjusted"].min()), halves.smallest_p(networks) if split else 0)),
    )


def _structure_free_baseline(data: Connectomes, names: Array, threshold: float | str, n_edges: int) -> pd.DataFrame:
    """Components of the edges whose Fisher z most clearly exceeds each person's mean."""
    t, df = one_sample_t(above_own_mean(data))
    if threshold == "auto":
        kept = np.argsort(-t, kind="stable")[:n_edges]
    else:
        kept = np.flatnonzero(special.stdtr(df, -t) < threshold)
    first, second = (ends[kept] for ends in data.pairs)
    networks = [Network(regions, kept[np.isin(first, regions)]) for regions in components(len(names), first, second)]
    return network_table(networks, names, smallest_t=[t[network.edges].min() for network in networks])
