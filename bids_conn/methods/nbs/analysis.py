from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bids_conn.arrays import Array, Seed
from bids_conn.methods.nbs import NbsOptions
from bids_conn.methods.nbs.kernels import largest_components
from bids_conn.parallel import Workers
from bids_conn.stats.columns import MIN_PRESENT
from bids_conn.stats.components import components
from bids_conn.stats.connectomes import Matrices
from bids_conn.stats.corrections import check_alpha, familywise_p, rejects
from bids_conn.stats.design import Design
from bids_conn.stats.edge_tests import EdgeTest, run_alone
from bids_conn.stats.edges import EdgeModel
from bids_conn.stats.overall import Omnibus
from bids_conn.stats.permutations import Draws
from bids_conn.stats.results import Network, Result, membership_columns, network_table
from bids_conn.stats.scale import Scale
from bids_conn.stats.student import r_from_t


def nbs(
    matrices: Matrices,
    design: Design,
    *,
    threshold: float = NbsOptions.threshold,
    size: str = NbsOptions.size,
    global_adjustment: bool | str = False,
    tail: str = "both",
    variance: str = "auto",
    min_present: float = MIN_PRESENT,
    n_permutations: int = 5000,
    alpha: float = 0.05,
    names: Sequence[str] | None = None,
    rng: Seed = 0,
    workers: int | Workers = 1,
) -> Result:
    """Find connected sets of edges that differ in one direction.

    ``matrices`` is (rows, regions, regions), in Fisher z.
    """
    model = EdgeModel(
        matrices,
        design,
        names=names,
        global_adjustment=global_adjustment,
        tail=tail,
        variance=variance,
        min_present=min_present,
    )
    return run_alone(model, partial(prepare, alpha=alpha, threshold=threshold, size=size), n_permutations, rng, workers)


def prepare(edges: EdgeModel, rng: np.random.Generator, *, alpha: float = 0.05, **given: Any) -> EdgeTest[Result]:
    options = NbsOptions(**given)
    check_alpha(alpha)
    weights = np.abs(edges.t_equivalent) - options.threshold if options.size == "intensity" else np.ones(len(edges.r))
    networks = sorted(_signed_components(edges, options.threshold), key=lambda one: -weights[one.edges].sum())
    sizes, sets = np.array([weights[one.edges].sum() for one in networks]), [one.edges for one in networks]

    def finish(maxima: Array, draws: Draws) -> Result:
        draws.warn_if_too_few(alpha)
        p = familywise_p(sizes, maxima)
        directions = ["increase" if edges.r[one[0]] > 0 else "decrease" for one in sets]
        table = network_table(
            networks,
            edges.names,
            statistic=sizes,
            p_adjusted=p,
            significant=rejects(p, alpha),
            direction=directions if edges.design.n_terms == 1 else "differs",
            **edges.mean_effects(sets),
        )
        return Result(
            "nbs",
            options.as_dict(),
            edges.summary | draws.summary | {"alpha": alpha},
            edges=edges.table(**membership_columns(networks, table, len(edges.r))),
            networks=table,
            arrays={"null_maxima": maxima},
            omnibus=Omnibus.of(sizes.max(initial=0), maxima, draws),
            edge_sets=sets,
        )

    return EdgeTest(partial(_largest, edges.first, edges.second, edges.scale, options), finish)


def _largest(first: Array, second: Array, scale: Scale, options: NbsOptions, r: Array) -> Array:
    threshold, df = float(options.threshold), float(scale.df)
    intensity = options.size == "intensity"
    return largest_components(first, second, r_from_t(threshold, df), threshold, df, intensity, scale.directed(r))


def _signed_components(edges: EdgeModel, threshold: float) -> list[Network]:
    networks = []
    for sign in (1, -1):
        kept: Array = np.flatnonzero(sign * edges.scale.directed(edges.r) > r_from_t(threshold, edges.df))
        for regions in components(edges.n_regions, edges.first[kept], edges.second[kept]):
            networks.append(Network(regions, kept[np.isin(edges.first[kept], regions)]))
    return networks
