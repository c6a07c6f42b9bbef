"""What programs written against 0.1.0 rely on. In the listing, a trailing slash marks a positional parameter."""

import inspect
import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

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
