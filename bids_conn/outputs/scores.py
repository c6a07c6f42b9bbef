"""Each person's value on a method's findings, so that the report can show the people behind them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_conn.arrays import Array
from bids_conn.outputs.analysis import result_path
from bids_conn.outputs.files import write_json, write_table
from bids_conn.outputs.findings import Finding, findings_of
from bids_conn.stats.connectomes import Connectomes
from bids_conn.stats.results import Result, significant_rows

MOST_SCORED = 24
_EDGES_AT_ONCE = 1024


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
    findings = findings_of(result, names, modules)[:MOST_SCORED]
    table = rows[["participant_id", "condition"]].reset_index(drop=True)
    values, column_of = connectomes.edges, np.zeros((len(names),) * 2, np.int32)
    if result.method == "ppi":  # a value a person, for each significant pair
        if "person_effects" not in result.arrays:
            return
        table, values = table[["participant_id"]].drop_duplicates(ignore_index=True), result.arrays["person_effects"]
        found, index = significant_rows(result.tables["edges"]), pd.Index(names)
        column_of[index.get_indexer(found["region_a"]), index.get_indexer(found["region_b"])] = np.arange(len(found))
    else:
        first, second = connectomes.pairs
        column_of[first, second] = column_of[second, first] = np.arange(len(first))
    if not findings:
        return
    columns = {f"finding_{number}": finding for number, finding in enumerate(findings, 1)}
    scores = {
        name: _mean_of(values, column_of[one.first[one.leading], one.second[one.leading]])
        for name, one in columns.items()
    }
    write_table(result_path(folder, atlas, result.method, "scores.tsv"), table.assign(**scores))
    write_json(
        result_path(folder, atlas, result.method, "scores.json"),
        {name: _described(finding) for name, finding in columns.items()},
    )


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


def _described(finding: Finding) -> dict[str, object]:
    return {
        "Description": "The mean of the finding's edges of its prevailing sign, not adjusted for anything.",
        "Finding": finding.key,
        "Edges": finding.leading.sum(),
    }
