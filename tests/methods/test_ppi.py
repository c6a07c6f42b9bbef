import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from bids_conn import ppi
from bids_conn.errors import DataError, UsageError


def test_ppi_equals_literal_regressions(rng):
    series, task = rng.standard_normal((6, 70, 4)), rng.random((6, 70, 3))
    series[2, 10:20] = np.nan
    contrasts = np.empty((6, 3))
    for person in range(6):
        kept = ~np.isnan(series[person, :, 0])
        y, x = stats.zscore(series[person, kept]), task[person, kept]
        model = np.column_stack([(x - x.mean(axis=0)) * y[:, [1]], y[:, 1], x, np.flatnonzero(kept), np.ones(len(x))])
        contrasts[person] = [np.subtract(*sm.OLS(y[:, target], model).fit().params[:2]) for target in (0, 2, 3)]
    edges = ppi(series, task, seeds=["1"], remove_evoked=False).edges
    assert (list(edges["region_a"]), list(edges["region_b"])) == (["1"] * 3, ["0", "2", "3"])
    np.testing.assert_allclose(edges["effect"], contrasts.mean(axis=0))
    np.testing.assert_allclose(edges["p"], stats.ttest_1samp(contrasts, 0).pvalue)


def test_runs_of_one_person_do_not_count_as_people(rng):
    result = ppi(rng.standard_normal((6, 50, 3)), rng.random((6, 50, 2)), person=list("aabbcc"))
    assert result.summary["df"] == 2


def test_what_cannot_be_estimated_is_refused(rng):
    series, task = rng.standard_normal((3, 50, 3)), rng.random((3, 50, 2))
    with pytest.raises(DataError, match="cannot tell the two conditions apart"):
        ppi(series, np.dstack([task, task[:, :, :1]]))
    with pytest.raises(UsageError, match="Did you mean 'left'"):
        ppi(series, task, names=["left", "b", "c"], seeds=["lefft"])
