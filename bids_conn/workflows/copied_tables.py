"""Copy people's values into the derivatives, so that the group level needs no raw data."""

import os
from pathlib import Path
from typing import Any

from bids_conn.errors import DataError, MissingInputError, warn
from bids_conn.inputs.files import read_json
from bids_conn.inputs.folders import subject_labels
from bids_conn.inputs.participants import IdTable, participant_rows
from bids_conn.outputs.dataset import lists_participants, merge_participants
from bids_conn.outputs.files import write_table


def copy_tables(output: Path, root: Path, raw: Path | None, subjects: list[str]) -> None:
    """A job that writes the participants table writes all of it, so that jobs running at once agree on it."""
    table = _optional_table([folder / "participants.tsv" for folder in (raw, root) if folder], "sub")
    rows = participant_rows(table, subjects)
    if not lists_participants(output, rows, table.table.path if table else None):
        merge_participants(output, participant_rows(table, subject_labels(root)), _described(table))
    for label in subjects:
        folder, name = output / f"sub-{label}", f"sub-{label}"
        if table:
            write_table(folder / "log" / f"{name}_participant.tsv", rows[rows["participant_id"] == name])
        if sessions := _optional_table([one / name / f"{name}_sessions.tsv" for one in (raw, root) if one], "ses"):
            write_table(
                folder / f"{name}_sessions.tsv",
                sessions.frame([one.removeprefix("ses-") for one in sessions.ids]),
            )


def _optional_table(candidates: list[Path], prefix: str) -> IdTable | None:
    """The series do not depend on these tables, so a faulty one is only reported here."""
    for path in filter(os.path.lexists, candidates):
        try:
            return IdTable.read(path, prefix=prefix)
        except (DataError, MissingInputError) as error:
            warn(f"A table was not copied: {error}")
    return None


def _described(table: IdTable | None) -> dict[str, Any]:
    sidecar = table.table.path.with_suffix(".json") if table else None
    try:
        return read_json(sidecar) if sidecar and os.path.lexists(sidecar) else {}
    except (DataError, MissingInputError) as error:
        warn(f"The columns' descriptions were not copied: {error}")
        return {}
