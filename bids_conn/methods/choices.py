"""How each edge method would choose its edges in a training fold, where no permutations say what is significant.

NBS and Pard take their strongest network. The others take as many edges, regions or pairs of modules as they found.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bids_conn.arrays import Array
from bids_conn.errors import DataError
from bids_conn.methods.ddt.threshold import evidence, thresholds
from bids_conn.methods.pard import PardOptions
from bids_conn.methods.pard.analysis import ClusterFinder
from bids_conn.methods.pard.scores import cluster_statistics
from bids_conn.methods.tfnbs.kernels import edge_scores
from bids_conn.stats.components import component_labels, groups_of
from bids_conn.stats.connectomes import square
from bids_conn.stats.edges import EdgeModel
from bids_conn.stats.folds import Training, edge_chunks, reported_regression
from bids_conn.stats.heldout import Choice, signs_of, top
from bids_conn.stats.module_pairs import averaging
from bids_conn.stats.results import Result, edges_among
from bids_conn.stats.scale import TAILS
from bids_conn.stats.student import t_from_r

_WITHOUT_NETWORK = 10  # edges to take where not even all people show a network


def top_edges(model: EdgeModel, count: int) -> Choice:
    return Choice(_strongest(model, count, model.r), lambda training: _strongest(model, count, training.r))


def choice_of(model: EdgeModel, result: Result) -> Choice:
    """Where the method found nothing, its best candidate stands in."""
    if result.edges is None or len(result.edges) != len(model.r):
        raise DataError("The result is of other matrices than these. Give those that the method was run on.")
    rows = result.findings.index.to_numpy()
    if result.networks is not None or not len(rows):
        rows = np.argsort(result.claims["p_adjusted"].to_numpy(float), kind="stable")[:1]
    if result.method == "cnbs":
        return _pairs(model, result, rows)
    edges = rows if result.edge_sets is None else np.concatenate([np.empty(0, int), *map(result.edges_of, rows)])
    found = signs_of(edges, model.scale.directed(model.r))
    if not found.any():
        found = _strongest(model, _WITHOUT_NETWORK, model.r)
    choose = partial(_RULES[result.method], model, result, len(rows))

    def anew(training: Training) -> Array:
        signs = signs_of(choose(training.r), model.scale.directed(training.r))
        return signs if signs.any() else _strongest(model, int(np.count_nonzero(found)), training.r)

    return Choice(found, anew)


def _strongest(model: EdgeModel, count: int, r: Array) -> Array:
    r = model.scale.directed(r)
    return signs_of(top(np.abs(r), count), r)


def _edgewise(model: EdgeModel, result: Result, count: int, r: Array) -> Array:
    return top(np.abs(model.scale.directed(r)), count)


def _tfnbs(model: EdgeModel, result: Result, count: int, r: Array) -> Array:
    given = result.options
    settings = (float(model.df), float(given["e"]), float(given["h"]), int(given["steps"]), float(given["start"]))
    return top(edge_scores(model.first, model.second, settings, model.scale.directed(r)), count)


def _nbs(model: EdgeModel, result: Result, count: int, r: Array) -> Array:
    excess = np.abs(t_from_r(model.scale.directed(r), model.df)) - result.options["threshold"]
    if not (kept := np.flatnonzero(excess > 0)).size:
        return kept
    # Negative edges join a second copy of the regions, so the signs never meet.
    first, second = (ends[kept] + model.n_regions * (r[kept] < 0) for ends in (model.first, model.second))
    component = component_labels(2 * model.n_regions, first, second)[first]
    sizes = np.bincount(component, excess[kept] if result.options["size"] == "intensity" else None)
    return kept[component == sizes.argmax()]


def _pard(model: EdgeModel, result: Result, count: int, r: Array) -> Array:
    w = model.scale.minus_log_p(r)
    labels = ClusterFinder(PardOptions(**result.options), model.n_regions, model.scale, 0).partition(w)[0]
    statistics = cluster_statistics(w, labels)
    regions = max(groups_of(labels, min_size=3), key=lambda one: statistics[labels[one[0]]], default=np.empty(0))
    return np.flatnonzero(edges_among(regions, model.first, model.second))


def _ddt(model: EdgeModel, result: Result, count: int, r: Array) -> Array:
    x = evidence(r[model.tested], model.df, model.scale.tail)
    excess = np.zeros(len(r))
    excess[model.tested] = np.fmax(x - thresholds(x[None], result.options["quantile"])[0], 0)
    hubs = top(square(excess).sum(axis=1), count)
    return np.flatnonzero((excess > 0) & (np.isin(model.first, hubs) | np.isin(model.second, hubs)))


def _pairs(model: EdgeModel, result: Result, rows: Array) -> Choice:
    """Pairs are ranked by the test of their mean connectivity, which needs no permutations to be comparable."""
    sets = list(result.edge_sets or ())
    weights, regression = averaging(sets, len(model.r)).tocsc(), reported_regression(model)
    totals, shares = np.zeros((2, len(regression.tested), len(sets)))
    for part, values in edge_chunks(model, np.flatnonzero(model.tested)):
        totals += np.where(missing := np.isnan(values), 0, values) @ weights[:, part].T
        shares += ~missing @ weights[:, part].T
    means, side = totals / np.where(shares > 0, shares, np.nan), TAILS[model.scale.tail]

    def signed(chosen: Array, r: Array) -> Array:
        signs = np.zeros(len(r), np.int8)
        for pair in chosen:
            signs[sets[pair]] = side or np.sign(r[sets[pair]].sum())
        return signs

    def anew(training: Training) -> Array:
        p = model.tests.fit(means[training.rows], regression.subset(training.rows)).p
        return signed(top(-np.nan_to_num(p, nan=2), len(rows)), training.r)

    return Choice(signed(rows, model.r), anew)


_RULES: dict[str, Callable[[EdgeModel, Result, int, Array], Array]] = {
    "edgewise": _edgewise, "tfnbs": _tfnbs, "nbs": _nbs, "pard": _pard, "ddt": _ddt,
}  # fmt: skip
METHODS = (*_RULES, "cnbs")
