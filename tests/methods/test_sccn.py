import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage, sparse, special, stats
from sklearn.cluster import ward_tree

from bids_conn import Design, sccn
from bids_conn.errors import AnalysisWarning, CannotWriteError, DataError, UnsuitableError, UsageError
from bids_conn.methods.sccn import budget
from bids_conn.methods.sccn.geometry import Region
from bids_conn.methods.sccn.ward import ward_merges
from bids_conn.simulate.voxels import grid, rectangle, sccn_between

A, B = grid(7), grid(8, 5)
U, V = rectangle(7, *np.s_[:3, :4]), rectangle(8, *np.s_[4:, 3:7])
IS_CASE = np.arange(30) < 15


@pytest.fixture
def matrices(rng):
    return rng.standard_normal((30, 49, 64)) + 1.5 * IS_CASE[:, None, None] * np.outer(U, V)


def sklearn_merges(coordinates, features):
    touching = np.linalg.norm(coordinates[:, None] - coordinates, axis=2) < 1.75
    return np.sort(ward_tree(features, connectivity=sparse.csr_matrix(touching))[0], axis=1)


def test_ward_equals_scikit_learn(rng):
    region, features = Region.of(B), rng.standard_normal((64, 5)).astype(np.float32)
    np.testing.assert_array_equal(
        ward_merges(features.copy(), region.starts, region.neighbours), sklearn_merges(B, features)
    )


def literal_cuts(coordinates, w, partners):
    cells = np.unique((partners - partners.min(axis=0)) // 2, axis=0, return_inverse=True)[1].ravel()
    features = np.column_stack(
        [w[:, cells == cell].sum(axis=1) / np.sqrt((cells == cell).sum()) for cell in set(cells)]
    )
    cuts = [np.arange(len(w))]
    for step, pair in enumerate(sklearn_merges(coordinates, features)):
        cuts.append(np.where(np.isin(cuts[-1], pair), len(w) + step, cuts[-1]))
    return [[cut == label for label in np.unique(cut)] for cut in cuts[::-1][:8]]


@pytest.mark.parametrize("within", [False, True])
def test_the_whole_search_equals_the_literal_version(matrices, rng, within):
    if within:
        matrices = np.triu(rng.standard_normal((30, 49, 49)) + 1.5 * IS_CASE[:, None, None] * np.outer(U, U), 1)
        matrices += matrices.swapaxes(1, 2)
    age, other = rng.normal(size=30), A if within else B
    model = sm.add_constant(np.column_stack([IS_CASE, age]))
    beta, squares = np.linalg.lstsq(model, matrices.reshape(30, -1))[:2]
    t = (beta[1] / np.sqrt(np.maximum(squares, 1e-30) / 27 * np.linalg.inv(model.T @ model)[1, 1])).reshape(49, -1)
    p = 2 * stats.t.sf(np.abs(t), 27)
    w, z = np.where(p < 0.05, -np.log(p), 0), np.sign(t) * stats.norm.isf(p / 2)
    counted = ~np.tri(49, dtype=bool) if within else np.ones(p.shape, bool)

    def objective(blocks):
        total = 0
        for block in (block for u, v in blocks if (block := np.outer(u, v) & counted).any()):
            for threshold, weight in ((0.01, 0.1), (0.005, 0.3), (0.001, 0.6)):
                above = w * (p < threshold)
                total += (
                    weight * max(above[block].sum() - block.sum() * above[counted].mean(), 0) ** 2 * block.sum() ** -0.4
                )
        return total

    cuts = literal_cuts(A, w, other)
    candidates = (
        [[(u, u) for u in cut] for cut in cuts]
        if within
        else [[(u, v) for u in cut for v in second] for cut in cuts for second in literal_cuts(B, w.T, A)]
    )
    blocks = max(candidates, key=objective)
    u, v = max(blocks, key=lambda block: (w * np.outer(*block)).sum())
    block = np.outer(u, v) & counted
    cost = np.log2(special.comb(49, u.sum())) + (0 if within else np.log2(special.comb(64, v.sum())))

    result = sccn(matrices, Design.between(IS_CASE, age), A, None if within else B, max_clusters=8, n_permutations=39)
    (pair,) = result.findings.itertuples()
    np.testing.assert_array_equal(result.arrays["labels_a"] == pair.area_a, u)
    np.testing.assert_array_equal(result.arrays["labels_b"] == pair.area_b, v)
    assert result.summary["n_clusters_a"] * (1 if within else result.summary["n_clusters_b"]) == len(blocks)
    assert pair.statistic == pytest.approx(
        block.sum() * (z[block].mean() - z[counted].mean()) ** 2 / (2 * np.log(2)) - cost, rel=1e-3
    )
    np.testing.assert_array_equal(u, U)


def test_ratio_cut_recovers_the_blocks_of_the_paper_s_simulation(rng):
    study = sccn_between((0.9, 0.9, 1.3), 1, rng=rng)
    places = (study.coordinates_a, study.coordinates_b)
    result = sccn(study.data, study.design, *places, search="ratio_cut", n_permutations=1)
    labels_a, labels_b, pairs = result.arrays["labels_a"], result.arrays["labels_b"], result.tables["pairs"]
    blocks = pairs.loc[pairs["statistic"] > 0, ["area_a", "area_b"]].to_numpy()
    found = np.any([np.outer(labels_a == a, labels_b == b) for a, b in blocks], axis=0)
    true = np.any([np.outer(*block) for block in study.truth], axis=0)
    assert found[true].mean() >= 0.95
    assert found[~true].mean() <= 0.093  # the paper's rate


def test_series_equal_matrices_and_constant_voxels_are_dropped(rng):
    series = rng.standard_normal((30, 40, 113))
    series[:15, :, np.append(U, V)] += rng.standard_normal((15, 40, 1))
    matrices = np.array([np.arctanh(np.corrcoef(one.T)[:48, 49:]) for one in series])
    series[4, :, 48] = 7
    design = Design.between(IS_CASE + rng.normal(0, 0.2, 30), strata=np.arange(30) % 2)
    with pytest.warns(AnalysisWarning, match="1 of 113 voxels"):
        found = sccn(list(series), design, A, B, series=True, n_permutations=39)
    expected = sccn(matrices, design, A[:48], B, n_permutations=39)
    assert found.arrays["labels_a"][48] == 0
    assert len(found.findings)
    np.testing.assert_allclose(found.findings["statistic"], expected.findings["statistic"], rtol=1e-3)


def test_a_region_in_two_pieces_never_joins_them(matrices):
    apart = A + np.where(A[:, :1] > 4, [5, 0, 0], 0)
    result = sccn(matrices, Design.between(IS_CASE), apart, B, n_permutations=19)
    assert not set(result.arrays["labels_a"][A[:, 0] > 4]) & set(result.arrays["labels_a"][A[:, 0] <= 4])
    assert result.tables["pairs"]["contiguous"].all()


@pytest.fixture
def on_disk(monkeypatch):
    from dataclasses import replace

    from bids_conn.methods.sccn import analysis

    def small_plan(*arguments):
        return replace(budget.plan(*arguments), in_memory=False, tile_edges=500, people_per_write=7)

    return lambda: monkeypatch.setattr(analysis, "plan", small_plan)


def test_scratch_file_and_workers_change_nothing(matrices, on_disk, tmp_path):
    expected = sccn(matrices, Design.between(IS_CASE), A, B, n_permutations=30)
    threaded = sccn(matrices, Design.between(IS_CASE), A, B, n_permutations=30, workers=2)
    on_disk()
    found = sccn(matrices, Design.between(IS_CASE), A, B, n_permutations=30, work_dir=tmp_path)
    np.testing.assert_array_equal(threaded.arrays["null_maxima"], expected.arrays["null_maxima"])
    np.testing.assert_allclose(found.arrays["null_maxima"], expected.arrays["null_maxima"], atol=0.01)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, RuntimeError])
def test_no_scratch_file_outlives_a_failure(matrices, on_disk, tmp_path, trouble):
    import psutil

    class Failing(list):
        def __getitem__(self, person):
            if person == 20:
                assert any(str(tmp_path) in os_path for os_path in open_paths())
                raise trouble
            return super().__getitem__(person)

    def open_paths():
        import glob
        import os

        return [os.path.realpath(link) for link in glob.glob("/proc/self/fd/*")] if psutil.LINUX else [str(tmp_path)]

    on_disk()
    with pytest.raises(trouble):
        sccn(Failing(matrices), Design.between(IS_CASE), A, B, work_dir=tmp_path)
    assert not any(tmp_path.iterdir())
    assert not psutil.LINUX or not any(str(tmp_path) in path for path in open_paths())


def test_what_will_not_fit_is_refused_before_any_data_are_read(monkeypatch):
    big_a, big_b, unread = grid(60), grid(60, 5), [None] * 3000
    design = Design.between(np.arange(3000) % 2)
    with pytest.raises(DataError, match=r"needs about \d+ MB of memory, but 500 MB"):
        sccn(unread, design, big_a, big_b, mem_mb=500)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**30))
    with pytest.raises(CannotWriteError, match="needs 74158 MB of scratch space"):
        sccn(unread, design, big_a, big_b)


def test_bad_regions_and_options(matrices):
    design = Design.between(IS_CASE)
    with pytest.raises(DataError, match="overlap in 49 voxels"):
        sccn(matrices, design, A, grid(8))
    with pytest.raises(DataError, match="twice"):
        sccn(matrices, design, A // 2, B)
    with pytest.raises(UsageError, match=r"above 0\.5 and below 1"):
        sccn(matrices, design, A, B, lambda_=1)


def test_the_tail_chooses_the_direction_and_people_s_scores_are_their_block_means(matrices):
    found = {
        tail: sccn(matrices, Design.between(IS_CASE), A, B, tail=tail, n_permutations=19)
        for tail in ("greater", "less")
    }
    assert list(found["greater"].findings["direction"]) == ["increase"]
    assert set(found["less"].tables["pairs"]["direction"]) <= {"decrease"}
    assert found["greater"].omnibus.p == 0.05 < found["less"].omnibus.p
    np.testing.assert_allclose(
        found["greater"].arrays["person_scores"][:, 0], matrices[:, U][:, :, V].mean(axis=(1, 2)), atol=1e-3
    )


def test_an_interaction_is_found_and_a_main_effect_is_not_taken_for_one(matrices):
    design = Design.between(IS_CASE, by=np.arange(30) % 2)
    assert sccn(matrices, design, A, B, n_permutations=19).findings.empty
    matrices[1:15:2] += 3 * np.outer(U, V)
    assert list(sccn(matrices, design, A, B, n_permutations=19).findings["direction"]) == ["increase"]


@pytest.mark.parametrize("twins", [False, True])
def test_a_small_noisy_group_or_twins_are_no_finding(rng, twins):
    family, is_case = np.arange(48) // (3 if twins else 1), np.arange(48) < (24 if twins else 8)
    designs = {"equal": Design.between(is_case), "auto": Design.between(is_case, families=family)}
    found = dict.fromkeys(designs, 0)
    for _ in range(10):
        noise = ndimage.gaussian_filter(rng.standard_normal((48, 7, 7, 8, 8)), (0, 1, 1, 1, 1), mode="wrap")[family]
        noise[is_case] *= 1 if twins else 2
        for variance, design in designs.items():
            result = sccn(noise.reshape(48, 49, 64), design, A, B, variance=variance, n_permutations=19)
            found[variance] += result.omnibus.p <= 0.05
    assert found["auto"] <= 2 < found["equal"]


def test_three_groups_are_refused(matrices):
    with pytest.raises(UnsuitableError, match="three or more"):
        sccn(matrices, Design.between(list("abc" * 10)), A, B)
