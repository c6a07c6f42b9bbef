"""SpARCD where regions are slower in one group, and what matching the spectra costs."""

import numpy as np
from scipy import signal

from benchmarks.tables import markdown, mean_se, met, replicate
from benchmarks.validation.nulls import Row
from benchmarks.validation.side_by_side import SERIES_SETTINGS
from benchmarks.validation.studies import PERMUTATIONS, scans
from bids_conn import Design, sparcd
from bids_conn.arrays import Array, standardise

STUDIES = 200
REPLICATES = 4
SETTINGS = ("Real rest, planted 0.6", "Real rest, planted 1.0", "Nonlinear, σ=0.3", "Nonlinear, σ=0.7")
LEAST_F1 = 0.9


def null_rows() -> list[Row]:
    found = replicate("slower regions", STUDIES, _slower_findings)
    matched, plain = ({"sparcd": one[:, 0], "overall": one[:, 1]} for one in found.swapaxes(0, 1))
    return [Row("Slower regions in one group", matched, "`--no-sparcd-match-spectra`", plain)]


def table() -> str:
    rows = []
    for name in SETTINGS:
        f1 = replicate(f"spectra {name}", REPLICATES * (2 if "rest" in name else 1), _f1, name)
        print(f"{name}: matched F1 of at least {LEAST_F1}: {met(f1[:, 0].mean() >= LEAST_F1)}")
        rows.append([f"F1: {name}", len(f1), *map(mean_se, f1.T)])
    return markdown(["Setting", "Replicates", "Spectra matched", "Not matched"], rows)


def slower_regions(rng: np.random.Generator) -> tuple[Array, Design]:
    """30 against 30. Four of 20 regions come from other people, and in the first group pass an AR(1) filter of 0.6."""
    series, donors = np.split(np.array([standardise(one) for one in scans(rng, 120, 20)]), 2)
    for region in range(4):
        series[:, :, region] = donors[rng.permutation(60), :, region]
    series[:30, :, :4] = signal.lfilter([1], [1, -0.6], series[:30, :, :4], axis=1)
    return series, Design.between(np.arange(60) < 30)


def _slower_findings(rng: np.random.Generator) -> list[list[bool]]:
    study = slower_regions(rng)
    results = (sparcd(*study, match_spectra=match, n_permutations=PERMUTATIONS, rng=rng) for match in (True, False))
    return [[len(result.findings) > 0, result.regions["p_fwe"].min() <= 0.05] for result in results]


def _f1(rng: np.random.Generator, name: str) -> list[float]:
    study = SERIES_SETTINGS[name](rng)
    results = (
        sparcd(study.data, study.design, match_spectra=one, n_permutations=599, rng=rng) for one in (True, False)
    )
    found = [set(result.findings.index) for result in results]
    return [2 * len(one & set(study.truth)) / (len(one) + len(study.truth)) for one in found]
