"""What every method returns."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_conn.arrays import Array
from bids_conn.stats.overall import Omnibus


@dataclass(eq=False)
class Result:
    """A method's tables (None where it has none), with all else that it worked out.

    ``summary`` holds single values and ``arrays`` holds matrices and null distributions.
    """

    method: str
    options: dict[str, Any]
    summary: dict[str, Any]
    regions: pd.DataFrame | None = None
    edges: pd.DataFrame | None = None
    networks: pd.DataFrame | None = None
    extra_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    omnibus: Omnibus | None = None  # None where nothing is tested
    edge_sets: Sequence[Array] | None = None  # for each row of `claims` that is not itself an edge, its edges
    claims_in: str | None = None  # the name of that table, where it is not the first

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        main = {"regions": self.regions, "networks": self.networks, "edges": self.edges}
        return {name: table for name, table in main.items() if table is not None} | self.extra_tables

    @property
    def claims(self) -> pd.DataFrame:
        """The table that the method makes its claims about."""
        return self.tables[self.claims_in] if self.claims_in else next(iter(self.tables.values()))

    @property
    def findings(self) -> pd.DataFrame:
        """The significant rows of `claims`."""
        return significant_rows(self.claims)

    def edges_of(self, row: int) -> Array:
        """Positions in the edge table of what this row of an edge method's `claims` is about."""
        return np.array([row]) if self.edge_sets is None else self.edge_sets[row]

    @property
    def found_regions(self) -> set[str]:
        """The regions that are significant, or that touch a significant edge."""
        if self.regions is not None:
            return set(significant_rows(self.regions)["name"])
        if self.edges is None:
            return set()
        edges = significant_rows(self.edges)
        return set(edges["region_a"]) | set(edges["region_b"])

    @property
    def is_estimate(self) -> bool:
        """Whether the method estimates networks without testing them."""
        return self.method == "siggm" and not self.options["split"]


def significant_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["significant"].astype("boolean").fillna(False).to_numpy(bool)]


@dataclass(frozen=True, eq=False)
class Network:
    """Positions of its regions, and of its edges in the edge table."""

    regions: Array
    edges: Array


def edges_among(regions: Array, first: Array, second: Array) -> Array:
    return np.isin(first, regions) & np.isin(second, regions)


def join_names(names: Array) -> str:
    """Comma-separated; a name that holds a comma or a line break is quoted, as in CSV."""
    line = io.StringIO()
    csv.writer(line).writerow(names)
    return line.getvalue().removesuffix("\r\n")


def split_names(joined: str) -> list[str]:
    return next(csv.reader([joined]))


def network_table(networks: Sequence[Network], names: Array, **columns: object) -> pd.DataFrame:
    """One row per network, numbered from 1."""
    base = {
        "network": np.arange(1, len(networks) + 1),
        "n_regions": np.array([len(network.regions) for network in networks], int),
        "n_edges": np.array([len(network.edges) for network in networks], int),
        "regions": pd.Series([join_names(names[network.regions]) for network in networks], dtype=object),
    }
    return pd.DataFrame(base | columns)


def membership_columns(networks: Sequence[Network], table: pd.DataFrame, n_edges: int) -> dict[str, Any]:
    """Edge-table columns in which each edge carries the verdict on its network."""
    number = np.zeros(n_edges, int)
    for position, network in enumerate(networks):
        number[network.edges] = position + 1
    verdicts = pd.array([False, *table["significant"]], dtype="boolean")[number]
    return {
        "network": pd.arrays.IntegerArray(number, number == 0),
        "p_adjusted": np.append(np.nan, table["p_adjusted"].to_numpy(float))[number],
        "significant": verdicts if verdicts.isna().any() else verdicts.to_numpy(bool),
    }
