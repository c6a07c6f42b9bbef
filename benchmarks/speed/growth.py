"""How time and memory grow with people and regions, and the largest sizes promised."""

from functools import partial

import numpy as np

import bids_conn
from benchmarks.speed.measure import duration, isolated, per_permutation, seconds, target
from benchmarks.tables import markdown
from bids_conn import simulate
from bids_conn.arrays import Array

SIZES = ((100, 100), (1000, 100), (100, 400))
# What a permutation's arithmetic grows by, at most, with 10 times the people and with 4 times the regions.
ARITHMETIC = {
    "sparcd": (100, 64),
    "pard": (10, 64),
    "ddt": (10, 16),
    "nbs": (10, 16),
    "tfnbs": (10, 16),
    "edgewise": (10, 16),
}


def table() -> str:
    rows = []
    for name, needs in ARITHMETIC.items():
        (base, base_peak), *larger = (isolated(_per_permutation, name, *size) for size in SIZES)
        cells = [f"{duration(base)}, {base_peak:.0f} MB"]
        cells += [
            f"×{time_s / base:.1f} (×{need}), {peak:.0f} MB" for (time_s, peak), need in zip(larger, needs, strict=True)
        ]
        within = all(
            time_s / base <= need and peak / base_peak <= need
            for (time_s, peak), need in zip(larger, needs, strict=True)
        )
        target(f"{name} grows no faster than its arithmetic", within)
        rows.append([name, *cells])
    return markdown(["Method", "100 people, 100 regions", "1000 people", "400 regions"], rows)


def largest_table() -> str:
    costs = {
        f"{name}, 5000 permutations, 400 regions, 500 people": isolated(_whole_call, name)
        for name in ("pard", "ddt", "nbs", "tfnbs", "edgewise")
    }
    costs |= {f"{name}, defaults, 500 regions, 100 people": isolated(_structural, name) for name in ("hotnet", "siggm")}
    for task, (_, peak) in costs.items():
        target(f"{task} needs at most 2 GB", peak <= 2000)
    rows = [[task, duration(time_s), f"{peak:.0f} MB"] for task, (time_s, peak) in costs.items()]
    return markdown(["Task", "Time", "Peak memory, with the caller's input"], rows)


def _per_permutation(name: str, n_people: int, n_regions: int) -> float:
    rng = np.random.default_rng(0)
    if name == "sparcd":
        data, count = rng.standard_normal((n_people, 100, n_regions)), 20
    else:
        data, count = _matrices(n_people, n_regions), 1000
    count *= 10 if (n_people, n_regions) == SIZES[0] else 1
    design = bids_conn.Design.between(np.arange(n_people) % 2)
    return per_permutation(partial(getattr(bids_conn, name), data, design), count)


def _whole_call(name: str) -> float:
    design = bids_conn.Design.between(np.arange(500) % 2, np.random.default_rng(0).normal(size=500))
    return seconds(getattr(bids_conn, name), _matrices(500, 400), design, repeats=1)


def _structural(name: str) -> float:
    rng = np.random.default_rng(0)
    structure = np.triu(rng.random((500, 500)) * (rng.random((500, 500)) < 0.1), 1)
    options = {"n_samples": 150} if name == "siggm" else {}
    return seconds(getattr(bids_conn, name), np.tanh(_matrices(100, 500)), structure, repeats=1, **options)


def _matrices(n_people: int, n_regions: int) -> Array:
    rng, matrices = np.random.default_rng(0), np.empty((n_people, n_regions, n_regions))
    for matrix in matrices:  # one at a time, so that making them does not set the peak
        matrix[:] = simulate.correlated_null(1, n_regions, rng)[0]
    return matrices
