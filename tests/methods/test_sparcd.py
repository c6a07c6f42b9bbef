import dcor
import numpy as np
import pytest

from benchmarks import real_data
from bids_conn import Design, simulate, sparcd
from bids_conn.errors import UnsuitableError
from bids_conn.methods.sparcd.spectrum import Operators
from tests.helpers import needs_data


def standardised(series):
    return (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)


def literal_w(series):
    distances = np.linalg.norm(series[:, None] - series, axis=2)
    centred = distances - distances.mean(axis=0) - distances.mean(axis=1, keepdims=True) + distances.mean(axis=(0, 1))
    inner = np.einsum("ijr,ijs->rs", centred, centred)
    return inner / np.sqrt(np.outer(np.diag(inner), np.diag(inner)))


def literal_scores(w_first, w_second):
    """s_K for every K, and whether its leading eigenvalue is separated."""
    a = [w / np.sqrt(np.outer(w.sum(axis=1), w.sum(axis=1))) for w in (w_first, w_second)]
    vectors = [np.linalg.eigh(one)[1] for one in a]
    scores, separated = [], []
    for k in range(1, len(w_first)):
        q_first, q_second = (np.eye(len(v)) - v[:, -k:] @ v[:, -k:].T for v in vectors)
        values, own = np.linalg.eigh(q_first @ a[1] @ q_first - q_second @ a[0] @ q_second)
        second, top = np.argsort(np.abs(values))[-2:]
        scores.append(np.abs(own[:, top]) / np.abs(own[:, top]).sum())
        separated.append(abs(values[second]) < 0.99 * abs(values[top]))
    return np.array(scores), np.array(separated)


@pytest.fixture
def series(rng):
    values = rng.standard_normal((27, 40, 21))
    values[:15, :, :5] += values[:15, :, 5:6] ** 2
    return values * rng.uniform(1, 1000, (27, 1, 21)) + 5000


DESIGN = Design.between(np.arange(27) < 15)


def test_w_equals_dcor(series):
    result = sparcd(series, DESIGN, n_permutations=1, match_spectra=False)
    for key, group in (("w_first", standardised(series[:15])), ("w_second", standardised(series[15:]))):
        expected = [
            [dcor.distance_correlation_sqr(group[:, :, a], group[:, :, b]) for b in range(21)] for a in range(21)
        ]
        np.testing.assert_allclose(result.arrays[key], expected, atol=1e-6)


@pytest.mark.parametrize("k", ["pooled", "published", 1, 7, 20])
def test_scores_equal_the_literal_version(series, k):
    scores, _ = literal_scores(literal_w(standardised(series[:15])), literal_w(standardised(series[15:])))
    by_rule = {"pooled": scores[:15].mean(axis=0), "published": scores[np.linalg.norm(scores, axis=1).argmax()]}
    found = sparcd(series, DESIGN, k=k, n_permutations=1, match_spectra=False).regions["statistic"]
    np.testing.assert_allclose(found, by_rule[k] if k in by_rule else scores[k - 1], atol=1e-4)


@needs_data
def test_scores_on_real_scans_equal_the_literal_version_at_every_k():
    series = standardised(real_data.abide("Yale")[0])
    arrays = sparcd(series, Design.between(np.arange(56) < 28), n_permutations=1, match_spectra=False).arrays
    expected, separated = literal_scores(literal_w(series[:28]), literal_w(series[28:]))
    found = Operators(arrays["w_first"], arrays["w_second"]).scores(1, 106)
    assert separated.sum() > 80
    np.testing.assert_allclose(found[separated], expected[separated], atol=1e-4)


def test_exact_p_values_of_a_paired_design_equal_the_literal_ones(rng):
    series = standardised(rng.standard_normal((2, 5, 12, 6)).reshape(10, 12, 6))
    result = sparcd(series, Design.within(np.tile(range(5), 2), np.arange(10) < 5), k=2, match_spectra=False)
    null = []
    for swaps in np.ndindex((2,) * 5):
        first = np.arange(5) + 5 * np.array(swaps)
        null.append(literal_scores(literal_w(series[first]), literal_w(series[(first + 5) % 10]))[0][1])
    np.testing.assert_allclose(result.regions["p"], (np.array(null) >= null[0] - 1e-9).mean(axis=0))


def test_blocks_are_joined_in_time_order(rng):
    blocks = standardised(rng.standard_normal((8 * 4, 10, 7)))
    is_first = np.concatenate([rng.permutation([True, True, False, False]) for _ in range(8)])
    result = sparcd(blocks, Design.within(np.repeat(range(8), 4), is_first), n_permutations=1, match_spectra=False)
    np.testing.assert_allclose(result.arrays["w_first"], literal_w(blocks[is_first].reshape(8, 20, 7)), atol=1e-6)


def test_censored_volumes_become_zero_and_rows_are_cropped(series):
    rows = [*series[:-1], np.concatenate([series[-1], series[0]])]
    rows[0] = np.where(np.arange(40)[:, None] < 5, np.nan, series[0])
    expected = standardised(series[:15]) / np.sqrt(40)
    expected[0] = np.concatenate([np.zeros((5, 21)), standardised(series[:1, 5:])[0] / np.sqrt(35)])
    result = sparcd(rows, DESIGN, n_permutations=1, match_spectra=False)
    assert result.summary["n_timepoints"] == 40
    np.testing.assert_allclose(result.arrays["w_first"], literal_w(expected), atol=1e-6)


def test_identical_groups_give_no_finding(series):
    result = sparcd(np.concatenate([series[:8]] * 2), Design.between(np.arange(16) < 8), n_permutations=99)
    assert np.isfinite(result.regions["statistic"]).all()
    assert result.findings.empty


def test_a_continuous_contrast_is_refused(series):
    with pytest.raises(UnsuitableError, match="continuous"):
        sparcd(series, Design.between(np.arange(27)))


@needs_data
def test_planted_regions_are_found_in_real_scans(rng):
    true, false = [], []
    for strength in (0.6, 1.0) * 6:
        study = simulate.planted_rest(real_data.abide("Yale", "Pitt")[0], strength, rng=rng)
        found = set(sparcd(study.data, study.design, n_permutations=799).findings.index)
        true.append(len(found & set(study.truth)))
        false.append(len(found) - true[-1])
    assert np.mean(true) >= 9
    assert np.mean(false) <= 1
