import numpy as np
import pandas as pd
import pytest

from bids_conn import Design
from bids_conn.errors import DataError

GROUPS = np.arange(10) < 5
AGE = np.arange(10.0) ** 2 % 7


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Design.between(np.arange(10) < 1), "at least 2 people"),
        (lambda: Design.between(np.ones(10)), "same for everyone"),
        (lambda: Design.between(["a", "b"] * 5), "numbers or booleans"),
        (
            lambda: Design.between(GROUPS, pd.DataFrame({"age": AGE, "months": 12 * AGE})),
            "'months' is collinear with age",
        ),
        (lambda: Design.between(GROUPS, pd.DataFrame({"drug": GROUPS})), "contrast is collinear with drug"),
        (lambda: Design.between(GROUPS, strata=GROUPS), "collinear with the strata"),
        (lambda: Design.between(GROUPS, np.ones(10)), "same for everyone"),
        (lambda: Design.between(GROUPS, np.eye(10)[:, 1:9]), "too few"),
        (lambda: Design.between(GROUPS, np.where(GROUPS, np.nan, AGE)), "no missing values"),
        (lambda: Design.between(GROUPS, strata=[1, 2]), "each of the 10 rows"),
        (lambda: Design.within(list("aabbc"), [1, 0, 1, 0, 1]), "only one: c"),
        (lambda: Design.between(list("aaaabbbbbc")), "'c' has 1"),
        (lambda: Design.between(GROUPS, by=list("xxxyyxxxxx")), "'False' with 'y' has none"),
        (lambda: Design.between(GROUPS, families=np.arange(10) // 2), "too few families: 5"),
        (lambda: Design.between(GROUPS, families=list("aaaabcdefg")), "too few families.*'True' has 2"),
        (lambda: Design.within(list("aabbccdd"), [1, 0] * 4, by=[0, 0, 0, 1, 1, 1, 1, 1]), "changes within b"),
        (lambda: Design.within(list("aabbccdd"), [1, 0] * 4, families=list("uvwwxxyy")), "changes within a"),
        (lambda: Design.repeated(np.arange(16) // 2, list("abababab" + "cdcdcdcd")), "never occur in the same"),
    ],
)
def test_unusable_designs_say_why(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_covariate_that_repeats_the_strata_costs_nothing():
    site = np.arange(10) % 2
    assert Design.between(GROUPS, site, site).linear_model().df == 7


def test_relabelling_keeps_each_stratum_s_counts(rng):
    design = Design.between(np.arange(20) % 4 == 0, strata=np.arange(20) < 8)
    values = design.relabelled(rng).values
    assert (values[:8].sum(), values[8:].sum()) == (2, 3)
    assert (values != design.values).any()


def test_relabelling_moves_families_whole_and_keeps_a_person_in_one_arm(rng):
    family = np.repeat(np.arange(12), [1, 2, 3] * 4)
    design = Design.between(family < 6, families=family)
    values = design.relabelled(rng).values
    assert (pd.Series(values).groupby(family).nunique() == 1).all()
    assert values.sum() == design.values.sum()
    assert (values != design.values).any()
    trial = Design.within(np.arange(40) // 2, np.arange(40) % 2, by=np.arange(40) < 16)
    by = trial.relabelled(rng).by
    assert (by[::2] == by[1::2]).all()
    assert by.sum() == 16
    assert (by != trial.by).any()


def test_a_categorical_says_which_level_comes_first():
    design = Design.between(pd.Categorical(["a", "b"] * 5, ["b", "a"]))
    assert (design.kind, design.levels, list(design.values[:2])) == ("groups", ("b", "a"), [0, 1])
