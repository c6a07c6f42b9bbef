"""A quick version of the simulations behind docs/validation.md."""

import numpy as np
import pytest

import bids_conn
from benchmarks.validation import error_rates
from bids_conn import simulate
from tests.helpers import needs_data

STUDIES = 200
MOST = 0.05 + 3 * np.sqrt(0.05 * 0.95 / STUDIES)


@needs_data
@pytest.mark.parametrize(
    "make", [error_rates.one_site, error_rates.confounded, error_rates.two_sites, error_rates.paired]
)
def test_defaults_hold_their_error_rate_on_real_scans(make, rng):
    found = [error_rates.any_findings(rng, make) for _ in range(STUDIES)]
    *valid, binomial = np.mean(found, axis=0)
    assert max(valid) <= MOST
    assert binomial > MOST


def test_sccn_holds_its_error_rate_on_smooth_noise(rng):
    found = []
    for _ in range(STUDIES):
        study = simulate.sccn_smooth_null(rng=rng)
        result = bids_conn.sccn(
            study.data, study.design, study.coordinates_a, study.coordinates_b, series=True, n_permutations=19, rng=rng
        )
        found.append(len(result.findings) > 0)
    assert np.mean(found) <= MOST
