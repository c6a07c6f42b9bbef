"""Pard on its paper's Table I, and where our departures matter."""

import numpy as np

from benchmarks import real_data
from benchmarks.tables import markdown, mean_se, met, replicate
from bids_conn import Result, edgewise, pard, simulate
from bids_conn.arrays import Array

REPLICATES = 300
SPECTRAL_REPLICATES = 12
# (regions, variance): the paper's FP / FN, and the limits on ours. The last row is judged by detection.
TABLE_I = {
    (10, 1.0): ("0.3 / 0", (0.6, 0.6)),
    (5, 1.0): ("4.5 / 0", (2, 1)),
    (20, 1.0): ("1.33 / 0", (0.6, 0.6)),
    (10, 0.25): ("0 / 0", (0.6, 0.6)),
    (10, 5.0): ("19.6 / 16.3", None),
}


def paper_table() -> str:
    rows = []
    for (size, variance), (paper, most) in TABLE_I.items():
        name = f"pard {size} {variance}"
        false, missed, detected, fdr_false, fdr_missed = replicate(name, REPLICATES, _study, size, variance, "greedy").T
        spectral = replicate(name, SPECTRAL_REPLICATES, _study, size, variance, "spectral").T
        if most:
            target, passed = (
                f"FP < {most[0]}, FN < {most[1]}",
                false.mean() < most[0] and missed.mean() < most[1],
            )
        else:
            target, passed = "detected 0.15–0.35", 0.15 <= detected.mean() <= 0.35
        print(f"k={size}, σ²={variance:g}: {target}: {met(passed)}")
        cells = [_pair(false, missed), mean_se(detected), _pair(*spectral[:2]), _pair(fdr_false, fdr_missed)]
        rows.append([f"{size}, {variance:g}", paper, *cells])
    return markdown(
        [
            "k, σ²",
            "Paper FP / FN",
            "Ours FP / FN",
            "Detected",
            "Spectral FP / FN",
            "Edge-wise FP / FN, q=0.1",
        ],
        rows,
    )


def further_table() -> str:
    rows = [
        [f"Share detected, 10 regions shifted by 0.8 SD in {kind} data", "global adjustment"]
        + [mean_se(column) for column in replicate(kind, 100, _behind_offsets, kind).T]
        for kind in ("simulated correlated", "HCP")
    ]
    missed = replicate("masking", 100, _masking)
    rows.append(["Edges missed, of a weaker network's 45 beside a stronger one", "the cap", *map(mean_se, missed.T)])
    return markdown(["Measure (100 replicates)", "Departure", "Without", "With"], rows)


def _pair(first: Array, second: Array) -> str:
    return f"{mean_se(first)} / {mean_se(second)}"


def _errors(result: Result, truth: Array) -> tuple[int, int]:
    assert result.edges is not None
    true = np.isin(result.edges[["region_a", "region_b"]].to_numpy(int), truth).all(axis=1)
    found = result.edges["significant"].to_numpy(bool)
    return (found & ~true).sum(), (true & ~found).sum()


def _study(rng: np.random.Generator, size: int, variance: float, search: str) -> list[float]:
    study = simulate.pard_study(size, variance, rng=rng)
    options = {"n_permutations": 499} if search == "greedy" else {"n_permutations": 19, "cap": "none"}
    result = pard(study.data, study.design, search=search, global_adjustment=False, rng=rng, **options)
    false, missed = _errors(result, study.truth)
    by_edge = edgewise(study.data, study.design, alpha=0.1, n_permutations=1)
    return [false, missed, missed < size * (size - 1) / 2, *_errors(by_edge, study.truth)]


def _behind_offsets(rng: np.random.Generator, kind: str) -> list[bool]:
    if kind == "HCP":
        matrices = simulate.fisher_matrices(rng.choice(real_data.hcp()[0], 60, replace=False)[:, :, :90])
    else:
        matrices = simulate.correlated_null(60, 90, rng)
    regions = rng.choice(90, 10, replace=False)
    simulate.shift_edges(matrices[:30], regions, regions, 0.8 * matrices.std(axis=0))
    study = simulate.Study.of(matrices[:30], matrices[30:])
    results = (
        pard(study.data, study.design, global_adjustment=on, n_permutations=199, rng=rng) for on in (False, True)
    )
    return [_errors(result, regions)[1] < 45 for result in results]


def _masking(rng: np.random.Generator) -> list[int]:
    first, second = np.split(simulate.independent_null(60, 90, rng), 2)
    strong, weak = np.arange(15), np.arange(15, 25)
    simulate.shift_edges(first, strong, strong, 1.6)
    simulate.shift_edges(first, weak, weak, 0.8)
    study = simulate.Study.of(first, second)
    return [
        _errors(pard(study.data, study.design, global_adjustment=False, n_permutations=199, rng=rng, **cap), weak)[1]
        for cap in ({"cap": "none"}, {})
    ]
