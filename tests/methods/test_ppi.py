import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from bids_conn import Design, ppi
from bids_conn.errors import DataError, UsageError
from bids_conn.signals.blocks import Timing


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


def literal_slopes(series, task):
    """(people, conditions): the products' coefficients for seed 0 and target 1."""
    slopes = []
    for y, x in zip(stats.zscore(series, axis=1), task, strict=True):
        model = np.column_stack([(x - x.mean(axis=0)) * y[:, [0]], y[:, 0], x, np.arange(len(x)), np.ones(len(x))])
        slopes.append(sm.OLS(y[:, 1], model).fit().params[: x.shape[1]])
    return np.array(slopes)


def test_groups_and_covariates_equal_a_regression_of_the_differences(rng):
    series, task = rng.standard_normal((14, 60, 2)), rng.random((14, 60, 2))
    is_case, age = np.arange(14) % 2 == 0, rng.random(14)
    design = Design.within(np.repeat(range(14), 2), [True, False] * 14, age.repeat(2), by=is_case.repeat(2))
    fit = sm.OLS(literal_slopes(series, task) @ [1, -1], np.column_stack([is_case, age, np.ones(14)])).fit()
    edge = ppi(series, task, design=design, remove_evoked=False, n_permutations=9).edges.iloc[0]
    expected = [fit.params[0], fit.pvalues[0], *fit.conf_int()[0]]
    assert list(edge[["effect", "p", "effect_low", "effect_high"]]) == pytest.approx(expected)


def test_three_conditions_equal_a_repeated_measures_anova(rng):
    series, task = rng.standard_normal((9, 60, 2)), rng.random((9, 60, 3))
    long = pd.DataFrame(literal_slopes(series, task)).stack().rename_axis(["person", "c"]).reset_index(name="y")
    expected = AnovaRM(long, "y", "person", ["c"]).fit().anova_table.iloc[0]
    edge = ppi(series, task, contrast=(0, 1, 2), variance="equal", remove_evoked=False, n_permutations=9).edges.iloc[0]
    assert list(edge[["statistic", "p"]]) == pytest.approx(list(expected[["F Value", "Pr > F"]]))


def test_identical_twins_count_once_and_a_missing_region_costs_only_its_pairs(rng):
    series, task = rng.standard_normal((12, 60, 3)), rng.random((12, 60, 2))
    series[0, :, 2] = np.nan
    person = np.repeat(range(24), 2)
    design = Design.within(person, [True, False] * 24, families=person // 2)
    twins = ppi(series.repeat(2, axis=0), task.repeat(2, axis=0), design=design, n_permutations=9).edges
    singles = ppi(series, task, n_permutations=9).edges
    np.testing.assert_allclose(twins["p"], singles["p"])
    assert list(singles["n"]) == [12, 11, 12, 11, 11, 11]
    assert singles["p"][0] == pytest.approx(ppi(series[:, :, :2], task, n_permutations=9).edges["p"][0])


def test_a_late_response_is_removed_by_default(rng):
    events = pd.DataFrame({"onset": 10.0 + 34 * np.arange(8), "duration": 20.0, "trial_type": list("ab" * 4)})
    on_time, late = (Timing("", events, 150, 2.0, start).regressors("ab") for start in (0.0, -2.0))
    series = rng.standard_normal((19, 150, 2)) + 4 * late[["a"]].to_numpy()
    options = {"contrast": "ab", "n_permutations": 9}
    assert ppi(series, [on_time] * 19, remove_evoked=False, **options).edges["p"].min() < 0.001
    assert ppi(series, [on_time] * 19, **options).findings.empty


def test_a_design_of_other_people_or_in_another_order_is_refused(rng):
    series, task = rng.standard_normal((6, 50, 3)), rng.random((6, 50, 2))
    with pytest.raises(DataError, match="give groups as `by`"):
        ppi(series, task, design=Design.between(np.arange(6) < 3))
    with pytest.raises(DataError, match="same order"):
        ppi(series, task, design=Design.repeated(np.repeat(range(6), 2), pd.Categorical(list("10" * 6), list("10"))))
