"""The processor seconds of one permutation, on one thread. A script, so that it can use the release too."""

import json
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

import bids_conn


def edge_model(route: str, n_people: int, n_regions: int, n_sites: int, count: int) -> float:
    """``route`` is released, equal, unequal, families or nilearn."""
    rng = np.random.default_rng(0)
    group, covariates, site = _people(n_people, n_sites, rng)
    first, second = np.triu_indices(n_regions, 1)
    edges = rng.standard_normal((n_people, len(first)))
    if route == "nilearn":
        from nilearn.mass_univariate import permuted_ols

        confounds = np.column_stack([covariates, site[:, None] == np.arange(1, n_sites)])
        return _each(lambda n: permuted_ols(group[:, None] * 1.0, edges, confounds, n_perm=n, random_state=0), count)
    matrices = np.zeros((n_people, n_regions, n_regions))
    matrices[:, first, second] = matrices[:, second, first] = edges
    # Families of one to three, each at one site.
    family = {
        "families": site * n_people
        + np.array([0, 1, 1, 2, 2, 2])[np.arange(n_people) % 6]
        + np.arange(n_people) // 6 * 3
    }
    design = bids_conn.Design.between(group, covariates, site, **(family if route == "families" else {}))
    options = {"variance": route} if route in ("equal", "unequal") else {}
    return _each(lambda n: bids_conn.edgewise(matrices, design, n_permutations=n, **options), count)


def sparcd(n_people: int, n_regions: int, n_sites: int, n_volumes: int, count: int, **options: object) -> float:
    rng = np.random.default_rng(0)
    design = bids_conn.Design.between(*_people(n_people, n_sites, rng))
    series = rng.standard_normal((n_people, n_volumes, n_regions), np.float32)
    return _each(lambda n: bids_conn.sparcd(series, design, n_permutations=n, **options), count)


def sparcd_product(n_people: int, n_regions: int) -> float:
    """X.T @ X for each group, where X has a float32 row for each pair of its people."""
    half = n_people // 2
    distances = np.random.default_rng(0).random((half * (half - 1) // 2, n_regions), np.float32)
    return 2 * min(_seconds(lambda: distances.T @ distances) for _ in range(10))


def _people(n_people: int, n_sites: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return rng.permutation(n_people) % 2 == 0, rng.normal(size=(n_people, 3)), np.arange(n_people) * n_sites // n_people


def _each(call: Callable[[int], object], count: int) -> float:
    """What ``count`` more permutations add to a call. The first call also compiles."""
    fixed = min(_seconds(lambda: call(2)) for _ in range(2))
    return (_seconds(lambda: call(2 + count)) - fixed) / count


def _seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    probe = {"edge_model": edge_model, "sparcd": sparcd, "sparcd_product": sparcd_product}[sys.argv[1]]
    print(probe(**json.loads(sys.argv[2])))
