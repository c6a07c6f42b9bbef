"""Groups whose scans differ in length: false findings, and the power that matching them costs."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks import real_data
from benchmarks.tables import markdown, mean_se, replicate
from benchmarks.validation.nulls import Row
from benchmarks.validation.studies import EDGE_METHODS, REGIONS, Study, scans
from bids_conn import Result, overall_p
from bids_conn.arrays import Array
from bids_conn.cohort.contrast import Contrast
from bids_conn.cohort.matching import match_volumes
from bids_conn.cohort.measures import connectomes, row_edges, should_shrink
from bids_conn.cohort.options import CohortOptions
from bids_conn.cohort.people import Observation, Roster, Run
from bids_conn.cohort.variables import Variables
from bids_conn.inputs.scans import Scan
from bids_conn.simulate.planting import plant
from bids_conn.stats.connectomes import square

POWER_STUDIES = 60
GROUP = 30
SHORT, LONG = 148, 296
PLANTED = 8
RISES = {"pearson": 0.15, "partial": 0.3, "dcor": 0.15}
NULLS = [
    (f"{SHORT} against {LONG} volumes", "partial", False, 400),
    (f"{SHORT} against {LONG} volumes", "dcor", False, 400),
    ("Band-passed; one group loses half of its volumes to censoring", "partial", True, 400),
]
VARIABLES = Variables(Contrast("group", ("first", "second")))


def null_rows() -> list[Row]:
    return [
        Row(
            f"{words}, `--measure {measure}`",
            _by_method(measure, censored, "auto", count),
            "the same number of volumes, but the first" if censored else "`--match-volumes off`",
            _by_method(measure, censored, "first" if censored else "off", count // 2),
        )
        for words, measure, censored, count in NULLS
    ]


def table() -> str:
    """Unmatched scans are a fair comparison only for Pearson's correlation, which their length does not bias."""
    lines = []
    for measure, rise in RISES.items():
        routes = {"Unequal, matched": (SHORT, "auto"), f"All {LONG} volumes": (LONG, "auto")}
        routes |= {"Unequal, `--match-volumes off`": (SHORT, "off")} if measure == "pearson" else {}
        for name, route in routes.items():
            found = replicate(f"volumes, power, {measure}", POWER_STUDIES, detections, measure, *route)
            lines.append([f"`{measure}`, +{rise}", name, *map(mean_se, found.T)])
    return markdown([f"Measure, and the rise among {PLANTED} regions", "Scans", *EDGE_METHODS], lines)


def any_finding(rng: np.random.Generator, measure: str, censored: bool, matching: str) -> list[bool]:
    """Connectivity is measured in the whole atlas, and tested in random regions."""
    people = rng.choice(len(_scans(censored, False)), 2 * GROUP, replace=False)
    regions = rng.choice(_scans(censored, False)[0].shape[1], REGIONS, replace=False)
    rows = _matched([_scans(censored, i < GROUP)[person] for i, person in enumerate(people)], measure, matching)
    shrink = should_shrink(rows, measure)
    matrices = [
        _matrix(censored, row.side == 0, person, None if row.matched is None else tuple(row.matched), measure, shrink)
        for person, row in zip(people, rows, strict=True)
    ]
    matrices = [matrix[np.ix_(regions, regions)] for matrix in matrices]
    results = _results(matrices, rows, rng)
    return [*(len(one.findings) > 0 for one in results), overall_p(results) <= 0.05]


def detections(rng: np.random.Generator, measure: str, first_length: int, matching: str) -> list[bool]:
    """For each method, whether a finding includes a planted edge."""
    series = scans(rng, 2 * GROUP)
    for i, one in enumerate(series[:GROUP]):
        series[i] = plant(one, "subnetwork", np.arange(PLANTED), RISES[measure], one, rng)[:first_length]
    rows = _matched(series, measure, matching)
    edges = connectomes(rows, measure, should_shrink(rows, measure))
    planted = edges.pairs[1] < PLANTED
    results = _results(list(map(square, edges.edges)), rows, rng)
    return [any(planted[one.edges_of(row)].any() for row in one.findings.index) for one in results]


def _by_method(measure: str, censored: bool, matching: str, count: int) -> dict[str, Array]:
    found = replicate(f"volumes, {measure}, {censored}", count, any_finding, measure, censored, matching)
    return dict(zip((*EDGE_METHODS, "overall"), found.T, strict=True))


def _matched(series: list[Array], measure: str, matching: str) -> list[Observation]:
    rows = [_row(one, str(i), i // GROUP) for i, one in enumerate(series)]
    if matching == "first":
        return [replace(row, matched=np.arange(SHORT)) for row in rows]
    return match_volumes(Roster(rows), VARIABLES, CohortOptions(measure=measure, match_volumes=matching))[0].rows


def _row(series: Array, subject: str = "", side: int = 0) -> Observation:
    scan = Scan(Path(f"sub-{subject}_task-rest_timeseries.tsv"), "HarvardOxford", "imported")
    return Observation(subject, [scan], side, runs=[Run(scan, series)])


@cache
def _scans(censored: bool, is_short: bool) -> list[Array]:
    """UM's scans are unfiltered. Filtering makes neighbouring volumes alike, so that it matters which are kept."""
    whole, rng = real_data.whole_scans("UM"), np.random.default_rng(0)
    if not censored:
        return [one[: SHORT if is_short else LONG] for one in whole]
    band = signal.butter(2, (0.01, 0.08), "band", fs=0.5, output="sos")
    filtered = [signal.sosfiltfilt(band, one, axis=0) for one in whole]
    for one in filtered if is_short else ():
        one[rng.choice(LONG, LONG - SHORT, replace=False)] = np.nan
    return filtered


@cache
def _matrix(
    censored: bool, is_short: bool, person: int, matched: tuple[int, ...] | None, measure: str, shrink: bool
) -> Array:
    row = replace(_row(_scans(censored, is_short)[person]), matched=None if matched is None else np.array(matched))
    return square(row_edges(row, measure, shrink))


def _results(matrices: list[Array], rows: list[Observation], rng: np.random.Generator) -> list[Result]:
    design = VARIABLES.design(rows)
    assert design is not None
    return list(Study(np.array(matrices), design, design.values).results(int(rng.integers(2**32))).values())
