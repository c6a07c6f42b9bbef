"""A quick version of the studies in which groups differ, but not in what is tested."""

import numpy as np
import pytest

from benchmarks.validation import designs, studies
from tests.helpers import needs_data

STUDIES = 60


def most(count):
    return 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)


def found(rng, make, change):
    results = change(make(rng)).results(int(rng.integers(2**32)), 39)
    return [len(result.findings) > 0 for result in results.values()]


@needs_data
def test_real_designs_hold_their_error_rate_and_their_controls_do_not(rng):
    """Each study is held to a bound for its own few replicates, and each method to the tighter one for them all."""
    defaults, controls = [], []
    for name, (make, control) in designs.NULLS.items():
        count = STUDIES // 4 if make is studies.unlike_sites else STUDIES  # it has 14 times the edges
        own = [found(rng, make, designs.as_it_is) for _ in range(count)]
        assert np.mean(own) <= most(count), name
        defaults += own
        controls += [found(rng, make, control) for _ in range(count // 6)]
    assert np.mean(defaults, axis=0).max() <= most(len(defaults))
    assert np.mean(controls, axis=0).min() > most(len(controls))


@needs_data
@pytest.mark.parametrize("shift", [0, 0.15])
def test_a_planted_network_is_found_beside_a_global_shift(shift, rng):
    hits = [
        designs.detections(rng, lambda rng: studies.global_shift(rng, shift), 0.15, designs.as_it_is) for _ in range(8)
    ]
    assert np.mean(hits, axis=0)[0, :2].min() > 0.8
