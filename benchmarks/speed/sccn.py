"""SCCN at its paper's size: 1762 × 2345 voxels and 7 covariates."""

import time

import numpy as np

import bids_conn
from benchmarks.speed.measure import RATIO_HEADER, duration, isolated, ratio_row, seconds, target
from benchmarks.tables import markdown
from bids_conn.arrays import Array
from bids_conn.methods.sccn import SccnOptions
from bids_conn.methods.sccn.evidence import SCALE, Lookup
from bids_conn.methods.sccn.geometry import Region
from bids_conn.methods.sccn.search import Search
from bids_conn.simulate.voxels import OnDemand

N_A, N_B = 1762, 2345
MANY_PEOPLE_MB = 1200


def table() -> str:
    (total, each), peak = isolated(_run, 330, 1000, None)
    task = "One permutation, 330 people"
    ratio = markdown(RATIO_HEADER, [ratio_row(task, "the ratio-cut search alone", _ratio_cut_search(), each, 20)])
    row = [duration(total), f"{peak:.0f} MB"]
    target("SCCN takes at most 300 s and 2 GB", total <= 300 and peak <= 2000)
    return f"{ratio}\n\n" + markdown(["1000 permutations, 330 people", "Peak memory"], [row])


def many_people_table() -> str:
    (total, _), peak = isolated(_run, 3300, 100, MANY_PEOPLE_MB)
    row = [duration(total), f"{peak:.0f} MB", MANY_PEOPLE_MB]
    target("SCCN stays within --mem-mb", peak <= MANY_PEOPLE_MB)
    return markdown(["100 permutations, 3300 people", "Peak memory", "`--mem-mb`"], [row])


def _ball(n_voxels: int, centre: int) -> Array:
    cube = np.indices((21, 21, 21)).reshape(3, -1).T - 10
    return cube[np.argsort(np.linalg.norm(cube, axis=1), kind="stable")[:n_voxels]] + centre


def _run(n_people: int, n_permutations: int, mem_mb: int | None) -> tuple[float, float]:
    """The whole call's seconds, and those of a permutation after the first batch."""
    rng, ends = np.random.default_rng(0), []
    people = OnDemand(n_people, lambda _, own: own.standard_normal((100, N_A + N_B), np.float32), rng)
    design = bids_conn.Design.between(np.arange(n_people) % 2, rng.normal(size=(n_people, 7)))
    options = {"series": True, "n_permutations": n_permutations, "mem_mb": mem_mb}
    workers = bids_conn.Workers(progress=lambda done, total: ends.append(time.perf_counter()))
    total = seconds(
        bids_conn.sccn, people, design, _ball(N_A, 10), _ball(N_B, 40), workers=workers, repeats=1, **options
    )
    return total, float(np.median(np.diff(ends)) * len(ends) / n_permutations) if len(ends) > 1 else np.nan


def _ratio_cut_search() -> float:
    df = 330 - 9
    t = np.random.default_rng(0).standard_t(df, N_A * N_B)
    search = Search(Region.of(_ball(N_A, 10)), Region.of(_ball(N_B, 40)), SccnOptions("ratio_cut"), Lookup(df), 0)
    return seconds(search.largest_saving, np.rint(SCALE * t / np.sqrt(t * t + df)).astype(np.int16), repeats=2)
