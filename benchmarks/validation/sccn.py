"""SCCN on its paper's simulations, on smooth noise, and under the null."""

from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.tables import false_finding_rate, markdown, mean_se, met, replicate
from bids_conn import Design, Result, sccn, simulate
from bids_conn.arrays import Array
from bids_conn.methods.sccn import SccnOptions
from bids_conn.methods.sccn.evidence import SCALE, Lookup
from bids_conn.methods.sccn.geometry import Region
from bids_conn.methods.sccn.search import Search
from bids_conn.simulate.voxels import VoxelStudy, grid, within_rectangles

REPLICATES = 8
PERMUTATIONS = 59
PAPER_FPR = {0.5: 0.087, 1: 0.093, 2: 0.096}


def recovery_table() -> str:
    rows = []

    def add(name: str, paper: str, outcomes: Array, target: str = "–", passed: Any = None) -> None:
        blocks, true, false = outcomes.T
        cells = [mean_se(blocks, 1), mean_se(true, 3), mean_se(false, 4)]
        if passed is not None:
            print(f"{name}: {target}: {met(passed)}")
        rows.append([name, len(outcomes), paper, *cells])

    for sigma, paper in PAPER_FPR.items():
        runs = replicate(f"sccn 1.3 {sigma}", REPLICATES, _between, (0.9, 0.9, 1.3), sigma, 0, "tree")
        passed = (runs[:, 0] == 3).all() and runs[:, 1].mean() >= 0.99 and runs[:, 2].mean() <= 0.001
        add(f"b=1.3, σ={sigma}", f"1 / {paper}", runs, "3 blocks, TPR ≥ 0.99, FPR ≤ 0.001", passed)
    for sigma in (0.5, 1):
        add(
            f"b=0.13, σ={sigma}",
            f"1 / {PAPER_FPR[sigma]}",
            replicate(f"sccn 0.13 {sigma}", 4, _between, (0.9, 0.9, 0.13), sigma, 0, "tree"),
        )
    add(
        "b=1.3, σ=1, `ratio_cut`",
        f"1 / {PAPER_FPR[1]}",
        replicate("ratio cut", 2, _between, (0.9, 0.9, 1.3), 1, 0, "ratio_cut"),
    )
    runs = replicate("sccn smooth", 10, _between, (0.45, 0.45, 0.65), 1, 3, "tree")
    add(
        "Smooth noise, mean t 2.25 and 3.25",
        "–",
        runs,
        "TPR ≥ 0.9, FPR ≤ 0.005",
        runs[:, 1].mean() >= 0.9 and runs[:, 2].mean() <= 0.005,
    )
    within = replicate("sccn within", 20, _within).swapaxes(0, 1)
    for truth, runs in zip(("the two rectangles", "all affected voxels"), within, strict=True):
        passed = (runs[:, 0] == 2).all() and runs[:, 1].mean() >= 0.95 and runs[:, 2].mean() <= 0.01
        add(f"Within one region, against {truth}", "–", runs, "2 blocks, TPR ≥ 0.95, FPR ≤ 0.01", passed)
    return markdown(
        ["Setting", "Replicates", "Paper TPR / FPR", "Significant blocks", "TPR", "FPR"],
        rows,
    )


def null_table() -> str:
    positive = replicate("sccn independent", 200, _independent_null)
    rows = [["Independent edges, 1000 people (any G > 0)", 200, mean_se(positive, 3)]]
    print(f"Independent edges: at most 0.01: {met(positive.mean() <= 0.01)}")
    for name, options in (
        ("between regions", {}),
        ("with a signal shared by all voxels", {"shared_signal": True}),
        ("within one region", {"within": True}),
    ):
        rows.append([f"Smooth noise, {name}", 400, false_finding_rate(replicate(name, 400, _smooth_null, options))])
    return markdown(["Null study", "Studies", "Share with a finding"], rows)


def design_table() -> str:
    rows = []
    for name, count, arguments in (
        ("False findings: 15 against 60, the 15 with half again the noise", 200, (15, 1.5, 1, 0.0)),
        ("False findings: 38 pairs of siblings", 200, (38, 1.0, 2, 0.0)),
        ("Power: 15 against 60, equal noise", 100, (15, 1.0, 1, 0.6)),
    ):
        found = replicate(name, count, _design_findings, *arguments)
        rows.append([name, count, *(mean_se(one) if "Power" in name else false_finding_rate(one) for one in found.T)])
    return markdown(["Smooth noise", "Studies", "Sign flips (default)", "People shuffled"], rows)


def _design_findings(
    rng: np.random.Generator, n_cases: int, noise: float, family_size: int, effect: float
) -> list[bool]:
    family = np.arange(76 if family_size > 1 else 75) // family_size
    is_case, shape = np.arange(len(family)) < n_cases, (len(family), 8, 8, 8, 8)
    own, shared = (ndimage.gaussian_filter(rng.standard_normal(shape), (0, 1, 1, 1, 1), mode="wrap") for _ in range(2))
    data = own + (family_size > 1) * shared[family]
    data /= data.std()
    data[is_case] *= noise
    data[is_case, :4, :4, :4, :4] += effect
    designs = (Design.between(is_case, families=family), "auto"), (Design.between(is_case), "equal")
    given = {"coordinates_a": grid(8), "coordinates_b": grid(8, 5), "n_permutations": PERMUTATIONS, "rng": rng}
    return [len(sccn(data.reshape(-1, 64, 64), one, variance=how, **given).findings) > 0 for one, how in designs]


def _run(study: VoxelStudy, rng: np.random.Generator, **options: Any) -> Result:
    return sccn(study.data, study.design, study.coordinates_a, study.coordinates_b, rng=rng, **options)


def _rates(result: Result, found: Array, true: Array) -> list[float]:
    return [len(result.findings), found[true].mean(), found[~true].mean()]


def _between(
    rng: np.random.Generator, effects: tuple[float, ...], sigma: float, fwhm: float, search: str
) -> list[float]:
    study = simulate.sccn_between(effects, sigma, fwhm=fwhm, rng=rng)
    result = _run(study, rng, search=search, n_permutations=PERMUTATIONS if search == "tree" else 19)
    found = np.zeros((900, 1600), bool)
    for area_a, area_b in result.findings[["area_a", "area_b"]].to_numpy():
        found |= np.outer(result.arrays["labels_a"] == area_a, result.arrays["labels_b"] == area_b)
    return _rates(result, found, np.any([np.outer(*block) for block in study.truth], axis=0))


def _within(rng: np.random.Generator) -> list[list[float]]:
    study = simulate.sccn_within(rng=rng)
    result = _run(study, rng, n_permutations=39)
    found = np.isin(result.arrays["labels_a"], result.findings["area_a"])
    truths = (within_rectangles(), [area for area, _ in study.truth])
    return [_rates(result, found, np.any(areas, axis=0)) for areas in truths]


def _independent_null(rng: np.random.Generator) -> bool:
    """Independent normal edges have independent t values, which can be drawn without the people."""
    df = 1000 - 4
    t = rng.standard_t(df, 900 * 1600)
    search = Search(Region.of(grid(30)), Region.of(grid(40, 5)), SccnOptions(), Lookup(df), 0)
    return search.largest_saving(np.rint(SCALE * t / np.sqrt(t * t + df)).astype(np.int16)) > 0


def _smooth_null(rng: np.random.Generator, options: dict[str, bool]) -> bool:
    return (
        len(_run(simulate.sccn_smooth_null(rng=rng, **options), rng, series=True, n_permutations=PERMUTATIONS).findings)
        > 0
    )
