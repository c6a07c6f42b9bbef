from collections.abc import Sequence
from functools import partial

import numpy as np

from bids_conn.arrays import Array, Seed
from bids_conn.parallel import Workers
from bids_conn.stats.columns import MIN_PRESENT
from bids_conn.stats.connectomes import Matrices
from bids_conn.stats.corrections import benjamini_hochberg, check_alpha, familywise_p, rejects
from bids_conn.stats.design import Design
from bids_conn.stats.edge_tests import EdgeTest, run_alone
from bids_conn.stats.edges import EdgeModel
from bids_conn.stats.overall import Omnibus
from bids_conn.stats.permutations import Draws
from bids_conn.stats.results import Result
from bids_conn.stats.scale import Scale
from bids_conn.stats.student import t_from_r


def edgewise(
    matrices: Matrices,
    design: Design,
    *,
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
    """Test every edge on its own. ``matrices`` is (rows, regions, regions), in Fisher z.

    ``p_adjusted`` is Benjamini–Hochberg on the parametric p; ``p_fwe`` comes from the permutation
    distribution of the largest |t|.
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
    return run_alone(model, partial(prepare, alpha=alpha), n_permutations, rng, workers)


def prepare(edges: EdgeModel, rng: np.random.Generator, *, alpha: float = 0.05) -> EdgeTest[Result]:
    check_alpha(alpha)
    observed, p_adjusted = np.abs(edges.scale.directed(edges.r)), benjamini_hochberg(edges.p_confirmed)

    def finish(maxima: Array, draws: Draws) -> Result:
        p_fwe = np.where(edges.tested, familywise_p(observed, maxima), np.nan)
        return Result(
            "edgewise",
            {},
            edges.summary | draws.summary | {"alpha": alpha},
            edges=edges.table(p_adjusted=p_adjusted, significant=rejects(p_adjusted, alpha), p_fwe=p_fwe),
            arrays={"null_maxima": t_from_r(maxima, edges.df)},
            omnibus=Omnibus.of(observed.max(), maxima, draws),
        )

    return EdgeTest(partial(_largest_magnitude, edges.scale), finish)


def _largest_magnitude(scale: Scale, r: Array) -> Array:
    r = scale.directed(r)
    return np.maximum(r.max(axis=1), -r.min(axis=1))
