"""Each person's value on a method's findings, so that the report can show the people behind them."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_conn.arrays import Array
from bids_conn.outputs.analysis import result_path
from bids_conn.outputs.files import write_json, write_table
from bids_conn.outputs.findings import findings_of
from bids_conn.stats.connectomes import Connectomes
from bids_conn.stats.results import Result

MOST_SCORED = 24
_EDGES_AT_ONCE = 1024
_DESCRIPTION = "The mean of the finding's edges, not adjusted for anything. Of mixed signs, the prevailing one counts."


class _Score(NamedTuple):
    key: list[str]
    n_edges: int
    values: Array


def write_scores(
    folder: Path,
    atlas: str,
    result: Result,
    connectomes: Connectomes,
    rows: pd.DataFrame,
    names: Sequence[str],
    modules: Sequence[str] | None,
) -> None:
    """``rows`` has the participant_id and condition of each row of ``connectomes``."""
    table = rows[["participant_id", "condition"]].reset_index(drop=True)
    if result.method == "ppi":  # whose values are already differences between the conditions
        table = table[["participant_id"]].drop_duplicates(ignore_index=True)
    scores = list(islice(_scores(result, connectomes, names, modules), MOST_SCORED))
    # PPI and SCCN may leave people out, and then their rows cannot be told apart.
    if not scores or len(scores[0].values) != len(table):
        return
    columns = {f"finding_{number}": one for number, one in enumerate(scores, 1)}
    table = table.assign(**{name: one.values for name, one in columns.items()})
    write_table(result_path(folder, atlas, result.method, "scores.tsv"), table)
    write_json(
        result_path(folder, atlas, result.method, "scores.json"),
        {
            name: {"Description": _DESCRIPTION, "Finding": one.key, "Edges": one.n_edges}
            for name, one in columns.items()
        },
    )


def _scores(
    result: Result, connectomes: Connectomes, names: Sequence[str], modules: Sequence[str] | None
) -> Iterator[_Score]:
    if result.method == "sccn":
        for pair, values in zip(result.findings.itertuples(), result.arrays["person_scores"].T, strict=True):
            yield _Score(["areas", str(pair.area_a), str(pair.area_b)], pair.n_voxels_a * pair.n_voxels_b, values)
        return
    column_of = np.zeros((len(names),) * 2, np.int32)
    if result.method != "ppi":
        values, (first, second) = connectomes.edges, connectomes.pairs
        column_of[first, second] = column_of[second, first] = np.arange(len(first))
    elif "person_effects" in result.arrays:
        values, found, index = result.arrays["person_effects"], result.findings, pd.Index(names)
        column_of[index.get_indexer(found["region_a"]), index.get_indexer(found["region_b"])] = np.arange(len(found))
    else:
        return
    for finding in findings_of(result, names, modules):
        columns = column_of[finding.first, finding.second][finding.leading]
        yield _Score(finding.key, len(columns), _mean_of(values, columns))


def _mean_of(values: Array, columns: Array) -> Array:
    """Each row's mean, taken around the edges' own means so that lacking a strong edge does not lower it."""
    total, count, centres = np.zeros(len(values)), np.zeros(len(values)), []
    for start in range(0, len(columns), _EDGES_AT_ONCE):
        part = values.take(columns[start : start + _EDGES_AT_ONCE], axis=1)
        present = ~np.isnan(part)
        part[~present] = 0
        n_rows = present.sum(axis=0)
        centre = part.sum(axis=0) / np.maximum(n_rows, 1)
        total += part.sum(axis=1) - present @ centre
        count += present.sum(axis=1)
        centres += centre[n_rows > 0].tolist()
    return np.where(count > 0, total / np.maximum(count, 1) + sum(centres) / max(len(centres), 1), np.nan)
