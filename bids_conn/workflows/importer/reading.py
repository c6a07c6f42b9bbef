"""Read one scan, and note what must be known of it before anything is written."""

import hashlib
import sys
from dataclasses import dataclass, replace

import numpy as np

from bids_conn.arrays import Array, kept_volumes
from bids_conn.atlases.naming import empty_columns
from bids_conn.errors import DataError, collected_warnings
from bids_conn.inputs.connectomes import clean_connectome, looks_like_connectome, read_square
from bids_conn.inputs.matrices import Matrix, read_matrix
from bids_conn.inputs.stamps import Stamp
from bids_conn.workflows.importer.finding import Source
from bids_conn.workflows.settings import ImportSettings


@dataclass(frozen=True, eq=False)
class Side:
    """A file's columns, or its rows, taken as the regions."""

    names: list[str] | None
    empty: Array  # which hold nothing but NaN and 0
    n_kept: int  # volumes with data
    n_with_gaps: int

    @classmethod
    def of(cls, values: Array, names: list[str] | None) -> "Side":
        shared = names and list(map(sys.intern, names))  # thousands of files have the same names
        if np.isfinite(values).all():
            return cls(shared, ~values.any(axis=0), len(values), 0)
        finite = np.isfinite(values)[kept_volumes(values)]
        n_with_gaps = int((finite.any(axis=0) & ~finite.all(axis=0)).sum())
        return cls(shared, empty_columns(values), len(finite), n_with_gaps)

    def __len__(self) -> int:
        return len(self.empty)


@dataclass(frozen=True, eq=False)
class Reading:
    """``values`` is None where there was no memory to keep them. ``turned`` says that the file's rows are regions."""

    columns: Side
    rows: Side
    checksum: str
    stamp: Stamp
    values: Array | None
    warnings: list[str]
    has_data: bool
    turned: bool = False

    def transposed(self) -> "Reading":
        return replace(self, columns=self.rows, rows=self.columns, turned=True)


def read_source(settings: ImportSettings, most_bytes_kept: float, source: Source) -> Reading:
    with collected_warnings() as warnings:
        matrix = _matrix(settings, source)
    values = matrix.values
    return Reading(
        Side.of(values, matrix.column_names),
        Side.of(values.T, matrix.row_names),
        hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:32],
        Stamp.of(source.path),
        values if values.nbytes <= most_bytes_kept else None,
        warnings,
        not np.isnan(values).all(),
    )


def values_of(settings: ImportSettings, source: Source, reading: Reading) -> Array:
    """With the regions in columns."""
    again = reading if reading.values is not None else read_source(settings, np.inf, source)
    if again.values is None or again.checksum != reading.checksum:
        raise DataError(f"{source} changed while it was being imported. Run the command again.")
    return again.values.T if reading.turned else again.values


def _matrix(settings: ImportSettings, source: Source) -> Matrix:
    if settings.matrices:
        given = source.matrix or Matrix(
            *read_square(source.path, settings.mat_variable, "--mat-variable", settings.header)
        )
        return Matrix(clean_connectome(given.values, settings.matrices, source), given.column_names)
    try:
        matrix = read_matrix(source.path, settings.header, settings.mat_variable, empty_rows=True)
    except DataError as error:
        if "--header" not in str(error) or not looks_like_connectome(read_matrix(source.path, "square").values):
            raise
    else:
        if not looks_like_connectome(matrix.values):
            return matrix
    raise DataError(
        f"{source} is square and symmetric, so it is a connectivity matrix and not time series. Add --matrices r for "
        "correlations, --matrices z for Fisher z, or --matrices raw for other values."
    )
