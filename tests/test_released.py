"""What programs written against 0.1.0 rely on. In the listing, a trailing slash marks a positional parameter."""

import inspect
import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import bids_conn
from bids_conn import Design, simulate
from bids_conn.cli import parser

RELEASED = json.loads((Path(__file__).parent / "data" / "released-0.1.0.json").read_text())


def test_every_module_still_imports():
    assert [import_module(name).__name__ for name in RELEASED["modules"]] == RELEASED["modules"]


@pytest.mark.parametrize("path", RELEASED["calls"])
def test_calls_take_the_same_arguments(path):
    signature = inspect.signature(resolve_name(path))
    positional = [name[:-1] for name in RELEASED["calls"][path] if name.endswith("/")]
    keywords = {name: name for name in RELEASED["calls"][path] if not name.endswith("/")}
    bound = signature.bind(*positional, **keywords).arguments
    assert all(name == value for name, value in bound.items() if isinstance(value, str))


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags_are_still_known(name):
    assert set(RELEASED["flags"][name]) <= set(getattr(parser, name)()._option_string_actions)


@pytest.mark.parametrize("case", RELEASED["numbers"])
def test_balanced_designs_keep_their_numbers(case):
    """0.1.0 gave these sums of the statistics, the corrected p-values and the permuted maxima."""
    method, kind = case.split()
    rng, row = np.random.RandomState(0), np.arange(24)  # this generator's stream is frozen
    series = rng.standard_normal((24, 60, 10))
    series[:12, :, :4] += 0.5 * rng.standard_normal((12, 60, 1))
    age = rng.standard_normal(24)
    design = {
        "groups": Design.between(row < 12, age, row % 2),
        "slope": Design.between(age - row / 4),
        "paired": Design.within(row % 12, row < 12, age),
    }[kind]
    regress = {"global_adjustment": "regress"}
    as_released = {"pard": regress, "ddt": regress, "sparcd": {"match_spectra": False}}.get(method, {})
    data = series if method == "sparcd" else simulate.fisher_matrices(series)
    result = getattr(bids_conn, method)(data, design, n_permutations=199, **as_released)
    table = result.claims
    found = [table["statistic"].abs().sum(), table.get("p_fwe", table["p_adjusted"]).sum()]
    assert [*found, np.sum(result.arrays.get("null_maxima", 0))] == pytest.approx(RELEASED["numbers"][case], rel=1e-6)
