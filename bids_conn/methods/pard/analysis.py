from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bids_conn.arrays import Array, Seed
from bids_conn.errors import UnsuitableError
from bids_conn.methods.pard import PardOptions
from bids_conn.methods.pard.greedy import greedy_partition
from bids_conn.methods.pard.scores import cluster_statistics, inside_outside_ratio, search_weights
from bids_conn.methods.pard.spectral import spectral_criterion, spectral_partition
from bids_conn.parallel import Workers
from bids_conn.stats.columns import MIN_PRESENT
from bids_conn.stats.components import groups_of
from bids_conn.stats.connectomes import Matrices
from bids_conn.stats.corrections import check_alpha, familywise_p, rejects
from bids_conn.stats.design import Design
from bids_conn.stats.edge_tests import EdgeTest, run_alone
from bids_conn.stats.edges import EdgeModel
from bids_conn.stats.overall import Omnibus
from bids_conn.stats.permutations import Draws
from bids_conn.stats.results import Network, Result, edges_among, membership_columns, network_table
from bids_conn.stats.scale import Scale

P0_CANDIDATES = (0.1, 0.05, 0.01, 0.005)


def pard(
    matrices: Matrices,
    design: Design,
    *,
    search: str = PardOptions.search,
    p0: float | str = PardOptions.p0,
    cap: float | str = PardOptions.cap,
    global_adjustment: bool | str = True,
    tail: str = "both",
    variance: str = "auto",
    min_present: float = MIN_PRESENT,
    n_permutations: int = 5000,
    alpha: float = 0.05,
    names: Sequence[str] | None = None,
    rng: Seed = 0,
    workers: int | Workers = 1,
) -> Result:
    """Find small sets of regions whose mutual connections differ.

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
    test = partial(prepare, alpha=alpha, search=search, p0=p0, cap=cap)
    return run_alone(model, test, n_permutations, rng, workers)


def prepare(edges: EdgeModel, rng: np.random.Generator, *, alpha: float = 0.05, **given: Any) -> EdgeTest[Result]:
    options = PardOptions(**given)
    check_alpha(alpha)
    if edges.n_regions < 3:
        raise UnsuitableError(f"Pard needs at least 3 regions, not {edges.n_regions}.")
    finder = ClusterFinder(options, edges.n_regions, edges.scale, int(rng.integers(2**32)))
    w = edges.scale.minus_log_p(edges.r)
    labels, p0_used = finder.partition(w)
    by_label = cluster_statistics(w, labels)
    clusters = sorted(groups_of(labels, min_size=3), key=lambda regions: -by_label[labels[regions[0]]])
    statistics = np.array([by_label[labels[regions[0]]] for regions in clusters])
    sets = [np.flatnonzero(edges_among(one, edges.first, edges.second) & edges.tested) for one in clusters]
    networks = [Network(*one) for one in zip(clusters, sets, strict=True)]
    passing = [one[edges.p_confirmed[one] <= p0_used] for one in sets]
    arrays = {"labels": labels}
    if options.search == "spectral":
        arrays["spectral_criterion"] = spectral_criterion(finder.weights(w, p0_used), finder.seed)

    def finish(maxima: Array, draws: Draws) -> Result:
        draws.warn_if_too_few(alpha)
        p = familywise_p(statistics, maxima)
        table = network_table(
            networks,
            edges.names,
            statistic=statistics,
            p_adjusted=p,
            significant=rejects(p, alpha),
            share_below_p0=[len(some) / max(len(one), 1) for some, one in zip(passing, sets, strict=True)],
            n_increased=[int((edges.effect[some] > 0).sum()) for some in passing],
            n_decreased=[int((edges.effect[some] < 0).sum()) for some in passing],
            **edges.mean_effects(sets),
        )
        return Result(
            "pard",
            options.as_dict(),
            edges.summary | draws.summary | {"alpha": alpha, "p0_used": p0_used},
            edges=edges.table(**membership_columns(networks, table, len(w))),
            networks=table,
            arrays=arrays | {"null_maxima": maxima},
            omnibus=Omnibus.of(statistics.max(initial=0), maxima, draws),
            edge_sets=sets,
        )

    return EdgeTest(finder.largest_statistics, finish)


@dataclass(frozen=True)
class ClusterFinder:
    """The whole search, tuning included, so that observed and permuted data get the same effort."""

    options: PardOptions
    n_regions: int
    scale: Scale
    seed: int

    def partition(self, w: Array) -> tuple[Array, float]:
        """Cluster labels from each edge's −log p, and the p₀ that gave them."""
        if self.options.p0 != "auto":
            return self._search(w, float(self.options.p0)), float(self.options.p0)
        tried = [(self._search(w, p0), p0) for p0 in P0_CANDIDATES]
        return max(tried, key=lambda found: inside_outside_ratio(w, found[0]))

    def largest_statistics(self, r: Array) -> Array:
        return np.array([cluster_statistics(w, self.partition(w)[0]).max() for w in self.scale.minus_log_p(r)])

    def weights(self, w: Array, p0: float) -> Array:
        cap = np.inf if self.options.cap == "none" else float(self.options.cap)
        return search_weights(w, self.n_regions, -np.log(p0), cap)

    def _search(self, w: Array, p0: float) -> Array:
        weights = self.weights(w, p0)
        if self.options.search == "greedy":
            return greedy_partition(weights)
        return spectral_partition(weights, self.seed)
