"""Scans that were imported as connectivity matrices, and so have no series."""

from pathlib import Path

from bids_conn import limits
from bids_conn.arrays import Array
from bids_conn.bids_names import BidsName
from bids_conn.errors import DataError
from bids_conn.inputs.matrices import read_matrix

# The `stat` entity for each value of --matrices. No matrix that we compute from series has one of these.
SCALE_STATS = {"r": "correlation", "z": "fisherz", "raw": "raw"}


def scale_of(path: Path) -> str | None:
    """r, z or raw, if this is the name of an imported matrix."""
    name = BidsName.of(path)
    if (name.suffix, name.extension) != ("relmat", ".tsv"):
        return None
    return next((scale for scale, stat in SCALE_STATS.items() if stat == name.entities.get("stat")), None)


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
