from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bids_conn.arrays import Array, Seed
from bids_conn.methods.tfnbs import TfnbsOptions
from bids_conn.methods.tfnbs.kernels import Settings, edge_scores, largest_scores
from bids_conn.parallel import Workers
from bids_conn.stats.columns import MIN_PRESENT
from bids_conn.stats.connectomes import Matrices
from bids_conn.stats.corrections import check_alpha, familywise_p, rejects
from bids_conn.stats.design import Design
from bids_conn.stats.edge_tests import EdgeTest, run_alone
from bids_conn.stats.edges import EdgeModel
from bids_conn.stats.overall import Omnibus
from bids_conn.stats.permutations import Draws
from bids_conn.stats.results import Result
from bids_conn.stats.scale import Scale


def tfnbs(
    matrices: Matrices,
    design: Design,
    *,
    e: float = TfnbsOptions.e,
    h: float = TfnbsOptions.h,
    steps: int = TfnbsOptions.steps,
    start: float = TfnbsOptions.start,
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
    """Score each edge by Σ extent^e · threshold^h · step over the thresholds up to its |t|.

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
    test = partial(prepare, alpha=alpha, e=e, h=h, steps=steps, start=start)
    return run_alone(model, test, n_permutations, rng, workers)


def prepare(edges: EdgeModel, rng: np.random.Generator, *, alpha: float = 0.05, **given: Any) -> EdgeTest[Result]:
    options = TfnbsOptions(**given)
    check_alpha(alpha)
    settings = (float(edges.df), float(options.e), float(options.h), int(options.steps), float(options.start))
    scores = edge_scores(edges.first, edges.second, settings, edges.scale.directed(edges.r))

    def finish(maxima: Array, draws: Draws) -> Result:
        draws.warn_if_too_few(alpha)
        p = np.where(edges.tested, familywise_p(scores, maxima), np.nan)
        return Result(
            "tfnbs",
            options.as_dict(),
            edges.summary | draws.summary | {"alpha": alpha},
            edges=edges.table(p_adjusted=p, significant=rejects(p, alpha), score=scores),
            arrays={"null_maxima": maxima},
            omnibus=Omnibus.of(scores.max(), maxima, draws),
        )

    return EdgeTest(partial(_largest, edges.first, edges.second, settings, edges.scale), finish)


def _largest(first: Array, second: Array, settings: Settings, scale: Scale, r: Array) -> Array:
    return largest_scores(first, second, settings, scale.directed(r))
