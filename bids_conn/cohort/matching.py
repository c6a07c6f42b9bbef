"""Give people the same amount of data, where unequal amounts could pass for a difference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bids_conn.arrays import Array, column_basis
from bids_conn.cohort.columns import MEAN_CONNECTIVITY
from bids_conn.cohort.options import CohortOptions
from bids_conn.cohort.people import Observation, Roster
from bids_conn.cohort.variables import Variables
from bids_conn.errors import counted, warn

BIASED_BY_LENGTH = ("partial", "dcor")
_NOTABLE_RATIO = 1.1  # a large cohort makes any difference significant, and a small one is not worth cutting for
_SHORT_SHARE = 0.1  # of each group, at most, may be left out as too short
_SHORT_RATIO = 0.8


@dataclass(frozen=True)
class Matching:
    """``volumes`` is the smallest number that anyone was cut to; ``p`` tests the amounts as they were before."""

    volumes: int | None = None
    goes_with_contrast: bool | None = None
    p: float | None = None
    remedy: str = ""


def match_volumes(roster: Roster, variables: Variables, options: CohortOptions) -> tuple[Roster, Matching]:
    """Under auto, people are matched only with those against whom they are compared."""
    rows, asked, compares = roster.rows, options.match_volumes, variables.contrast.kind != "none"
    if not rows[0].runs:
        return roster, Matching()
    amounts = np.array([row.n_available for row in rows])
    pools, where = _pools(rows, variables)
    p, goes = _tie_to_contrast(np.log(amounts), pools, rows, variables) if compares else (None, None)
    found, is_biased = Matching(None, goes, p), options.measure in BIASED_BY_LENGTH
    if asked == "on":
        pools, where = np.zeros(len(rows), int), ""
    # Two runs of 150 are biased as 150 volumes are, not as 300.
    shapes = [
        (n,) if row.blocks or not is_biased else sorted(run.n_kept for run in row.runs)
        for row, n in zip(rows, amounts, strict=True)
    ]
    if len({(pool, *shape) for pool, shape in zip(pools, shapes, strict=True)}) == len(set(pools)):
        return roster, found
    if asked == "off" or (asked == "auto" and not (compares and (is_biased or goes))):
        return roster, found

    targets, cells = np.empty(len(rows), int), variables.cells_of(rows)
    for pool in np.unique(pools):
        targets[pools == pool] = common_length(amounts[pools == pool], cells[pools == pool])
    cut = [replace(row, volume_limit=int(target)) for row, target in zip(rows, targets, strict=True)]
    short = {
        row: f"only {amount} volumes, where the others are matched at {target} (--match-volumes)"
        for row, amount, target in zip(cut, amounts, targets, strict=True)
        if amount < target
    }
    lengths = f"{targets.min()}" + f" to {targets.max()}" * bool(np.ptp(targets))
    remedy = f"Everyone{where} was given the same amount of data, the first {lengths} kept volumes."
    remedy += f" That left out {counted(len(short), 'much shorter scan')}." * bool(short)
    if asked == "auto":
        why = "This measure depends on the amount of data" if is_biased else "The amount of data goes with the contrast"
        warn(f"{why}, and people have from {amounts.min()} to {amounts.max()} kept volumes. {remedy}")
    return roster.with_rows(cut).without_rows(short), replace(found, volumes=int(targets.min()), remedy=remedy)


def common_length(amounts: Array, cells: Array) -> int:
    """The shortest amount, but for a few that fall well short of what nine in ten of every group have."""
    reached = []
    for cell in np.unique(cells):
        own = np.sort(amounts[cells == cell])
        reached.append(own[max(int(_SHORT_SHARE * len(own)), int(len(own) > 2))])
    return int(amounts[amounts >= _SHORT_RATIO * min(reached)].min())


def _pools(rows: Sequence[Observation], variables: Variables) -> tuple[Array, str]:
    """Rows whose common bias the model takes out, and the words for that."""
    if variables.contrast.is_within and not variables.by:
        return pd.factorize(pd.Series([row.subject for row in rows]))[0], ", in each of their conditions,"
    if variables.strata and not variables.contrast.is_within:
        return pd.factorize(variables.values(variables.strata, rows))[0], f" with the same {variables.strata}"
    return np.zeros(len(rows), int), ""


def _tie_to_contrast(
    logs: Array, pools: Array, rows: Sequence[Observation], variables: Variables
) -> tuple[float | None, bool]:
    """The F test, within pools, of the amounts on the cells and slopes; and whether the tie is real and notable."""
    cells = variables.cells_of(rows)
    regressors = np.eye(cells.max() + 1)[cells]
    for one in (variables.contrast, variables.by):
        if one and not one.levels and one.column != MEAN_CONNECTIVITY:
            values = np.asarray(variables.values(str(one.column), rows), float)
            regressors = np.column_stack([regressors, regressors * values[:, None]])
    table = pd.DataFrame(np.column_stack([logs, regressors]))
    centred = (table - table.groupby(pools).transform("mean")).to_numpy(copy=True)
    centred[np.abs(centred) < 1e-9] = 0
    y, basis = centred[:, 0], column_basis(centred[:, 1:])
    df = len(y) - len(set(pools)) - basis.shape[1]
    if not y.any() or not basis.size or df < 1:
        return None, False
    fitted = basis @ (basis.T @ y)
    p = float(special.betainc(df / 2, basis.shape[1] / 2, np.clip(1 - fitted @ fitted / (y @ y), 0, 1)))
    return p, bool(p < 0.05 and np.ptp(fitted) > np.log(_NOTABLE_RATIO))
