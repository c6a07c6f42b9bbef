"""Give each method the cohort in the form that it takes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import bids_conn
from bids_conn.arrays import Array
from bids_conn.cohort.assembly import Cohort
from bids_conn.cohort.measures import connectomes
from bids_conn.cohort.series import ppi_arguments, sparcd_series
from bids_conn.cohort.voxels import VoxelSeries, voxel_series
from bids_conn.errors import UnsuitableError, collected_warnings
from bids_conn.inputs.structural import read_structural
from bids_conn.methods.description import Method
from bids_conn.parallel import Workers
from bids_conn.stats import edge_tests
from bids_conn.stats.connectomes import Connectomes
from bids_conn.stats.design import Design
from bids_conn.stats.edge_tests import Finished, Prepare
from bids_conn.stats.edges import EdgeModel
from bids_conn.stats.results import Result
from bids_conn.workflows.settings import GroupSettings
from bids_conn.workflows.suitability import requested_methods, why_unsuitable

__all__ = ["Runner", "requested_methods", "why_unsuitable"]

Adjustment = bool | str
_PERMUTATIONS = {"edges": 5000, "series": 5000, "task": 5000, "structure": 1000, "voxels": 1000}


@dataclass(eq=False)
class Runner:
    """Reads the extra inputs of ``methods`` at once, so that a faulty one stops the analysis before any long work."""

    cohort: Cohort
    settings: GroupSettings
    methods: Sequence[Method] = ()
    structural: Array | None = field(default=None, repr=False)
    voxels: VoxelSeries | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        takes, regions, settings = {method.takes for method in self.methods}, self.cohort.regions, self.settings
        if "structure" in takes and settings.structural and self.structural is None:
            names, indices = list(regions.table["name"]), list(regions.table["index"])
            whole = read_structural(settings.structural, names, indices, settings.structural_variable)
            self.structural = whole[np.ix_(regions.tested, regions.tested)]
        if "voxels" in takes and self.voxels is None:
            self.voxels = voxel_series(self.cohort, settings.sccn_regions)

    def run(self, method: Method, workers: Workers) -> Result:
        """Any one method. `testing.run_methods` runs several for less."""
        if method.takes != "edges":
            return self.run_alone(method, workers).get()
        model, seed = self.edge_model(self.adjustment(method)), self.settings.random_seed
        return edge_tests.run_alone(model, self.prepare(method), self.n_permutations(method), seed, workers)

    @property
    def modules(self) -> list[str] | None:
        return self.cohort.regions.modules

    @property
    def design(self) -> Design:
        assert self.cohort.design is not None
        return self.cohort.design

    def options(self, method: Method) -> Mapping[str, Any]:
        return self.settings.method_options.get(method.name, {})

    def n_permutations(self, method: Method) -> int:
        return self.settings.n_permutations or _PERMUTATIONS[method.takes]

    def adjustment(self, method: Method) -> Adjustment:
        asked = self.settings.global_adjustment
        if method.takes != "edges" or asked == "off" or (asked.startswith("auto") and not method.adjusts_globally):
            return False
        return "regress" if asked.endswith("regress") else True

    def by_model(self, methods: Sequence[Method]) -> dict[Adjustment, list[Method]]:
        """The edge methods among these, grouped by the model that they share. The unadjusted one is first."""
        shared: dict[Adjustment, list[Method]] = {}
        for method in sorted(methods, key=lambda one: bool(self.adjustment(one))):
            if method.takes == "edges":
                shared.setdefault(self.adjustment(method), []).append(method)
        return shared

    def n_module_pairs(self) -> int:
        sizes = Counter(self.modules or ())
        return math.comb(len(sizes), 2) + sum(size > 1 for size in sizes.values())

    def edge_model(self, adjustment: Adjustment) -> EdgeModel:
        cohort, settings = self.cohort, self.settings
        return EdgeModel(
            cohort.edges,
            self.design,
            names=cohort.regions.names,
            modules=cohort.regions.modules,
            global_adjustment=adjustment,
            tail=settings.tail,
            variance=settings.variance,
            min_present=settings.min_present,
        )

    def prepare(self, method: Method, **variant: Any) -> Prepare[Result]:
        return partial(method.prepare(), alpha=self.settings.alpha, **{**self.options(method), **variant})

    def run_alone(self, method: Method, workers: Workers, **variant: Any) -> Finished[Result]:
        """A method that does not take edges."""
        calls: dict[str, Callable[[Method, Workers, dict[str, Any]], Result]] = {
            "sparcd": self._sparcd, "ppi": self._ppi, "hotnet": self._hotnet, "siggm": self._siggm, "sccn": self._sccn,
        }  # fmt: skip
        with collected_warnings() as notes:
            try:
                return Finished(calls[method.name](method, workers, {**self.options(method), **variant}), notes)
            except UnsuitableError as error:
                return Finished(error, notes)

    def _sparcd(self, method: Method, workers: Workers, options: dict[str, Any]) -> Result:
        cohort, settings = self.cohort, self.settings
        series, design = sparcd_series(cohort, cohort.rows, self.design)
        return bids_conn.sparcd(
            series,
            design,
            variance=settings.variance,
            n_permutations=self.n_permutations(method),
            alpha=settings.alpha,
            names=cohort.regions.names,
            rng=settings.random_seed,
            workers=workers,
            mem_mb=settings.mem_mb,
            **options,
        )

    def _ppi(self, method: Method, workers: Workers, options: dict[str, Any]) -> Result:
        arguments = options | ppi_arguments(self.cohort, options.get("conditions", ()))
        settings = self.settings
        return bids_conn.ppi(
            tail=settings.tail,
            variance=settings.variance,
            min_present=settings.min_present,
            n_permutations=self.n_permutations(method),
            alpha=settings.alpha,
            names=self.cohort.regions.names,
            rng=settings.random_seed,
            workers=workers,
            **arguments,
        )

    def _hotnet(self, method: Method, workers: Workers, options: dict[str, Any]) -> Result:
        assert self.structural is not None
        return bids_conn.hotnet(
            self._correlations(workers),
            self.structural,
            n_permutations=self.n_permutations(method),
            alpha=self.settings.alpha,
            names=self.cohort.regions.names,
            rng=self.settings.random_seed,
            workers=workers,
            **options,
        )

    def _siggm(self, method: Method, workers: Workers, options: dict[str, Any]) -> Result:
        cohort = self.cohort
        return bids_conn.siggm(
            self._correlations(workers),
            self.structural,
            n_samples=None if cohort.matrices else [row.n_volumes for row in cohort.rows],
            alpha=self.settings.alpha,
            names=cohort.regions.names,
            people=[f"sub-{row.subject}" for row in cohort.rows],
            rng=self.settings.random_seed,
            workers=workers,
            **options,
        )

    def _sccn(self, method: Method, workers: Workers, options: dict[str, Any]) -> Result:
        voxels, settings = self.voxels, self.settings
        assert voxels is not None
        return bids_conn.sccn(
            voxels,
            self.design,
            coordinates_a=voxels.voxels[0],
            coordinates_b=voxels.voxels[1] if len(voxels.voxels) > 1 else None,
            series=True,
            tail=settings.tail,
            variance=settings.variance,
            n_permutations=self.n_permutations(method),
            alpha=settings.alpha,
            rng=settings.random_seed,
            workers=workers,
            mem_mb=settings.mem_mb,
            work_dir=settings.work_dir,
            **options,
        )

    def _correlations(self, workers: Workers) -> Connectomes:
        cohort = self.cohort
        z = cohort.edges if cohort.measure == "pearson" else connectomes(cohort.rows, "pearson", False, workers)
        return Connectomes(np.tanh(z.edges), z.n_regions)
