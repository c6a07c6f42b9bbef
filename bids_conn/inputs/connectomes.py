"""Scans that were imported as connectivity matrices, and so have no series."""

from pathlib import Path

from bids_conn import limits
from bids_conn.arrays import Array
from bids_conn.errors import DataError
from bids_conn.inputs.matrices import read_matrix


def read_connectome(path: Path) -> tuple[list[str], Array]:
    """The regions' names and the symmetric matrix, on its own scale, with NaN for a missing edge."""
    matrix = read_matrix(path, header="yes")
    names, values = matrix.column_names or [], matrix.values
    if names[:1] == ["Node"] and len(names) == len(values) + 1:  # row names that are numbers
        names, values = names[1:], values[:, 1:]
    if values.shape != (len(names), len(names)):
        raise DataError(f"{path} is cut short: it has {len(values)} of {len(names)} rows. Import it again.")
    limits.check_limit(len(names), limits.REGIONS, "regions", path)
    return names, values
