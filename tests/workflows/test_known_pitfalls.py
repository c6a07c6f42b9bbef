"""Inputs that have broken other tools."""

import shutil

import nibabel
import numpy as np
import pandas as pd
import pytest

from tests.helpers import AFFINE, NAMES, SPACE, VALUES, Imported, contents, one, paint, sidecar, tsv, write_atlas


def test_a_one_voxel_parcel_that_a_coarser_grid_loses(toy):
    labels = toy.labels.copy()
    labels[1, 1, 1] = 99
    atlas = write_atlas(toy.folder, "tiny", labels, dict(zip((*VALUES, 99), [*NAMES, "dot"], strict=True)))
    toy.add_people(4)
    toy.add("02", bold=paint(toy.labels[::2, ::2, ::2], VALUES, toy.series()), affine=AFFINE @ np.diag([2, 2, 2, 1]))
    assert "dot" in toy.participant("--atlases", atlas).err
    fine, coarse = (toy.result(f"sub-{label}*_timeseries.tsv") for label in ("01", "02"))
    assert list(fine) == list(coarse)
    assert (fine["dot"].notna().any(), coarse["dot"].notna().any()) == (True, False)
    assert (
        "of a group: 1 region (dot)"
        in toy.group("--contrast", "group", "--method", "edgewise", "--max-missing", "0.2").err
    )


def test_gaps_in_the_numbering_and_a_background_row(toy):
    table = {0: "Background"} | dict(reversed(list(zip(VALUES, NAMES, strict=True))))
    toy.add(series=(series := toy.series()))
    toy.participant("--atlases", write_atlas(toy.folder, "gaps", toy.labels, table), "--denoise", "none")
    assert sorted(toy.result()) == sorted(NAMES)
    np.testing.assert_allclose(toy.result()[NAMES], series, atol=1e-6)


def test_two_atlases_and_two_runs(toy):
    halves = write_atlas(
        toy.folder, "halves", np.digitize(toy.labels, [1, 10]).astype(np.int16), {1: "front", 2: "back"}
    )
    runs = {run: toy.series() for run in "12"}
    for run, series in runs.items():
        toy.add(series=series, run=run)
    toy.participant("--atlases", toy.atlas, halves, "--denoise", "none")
    for run, series in runs.items():
        np.testing.assert_allclose(toy.result(f"*run-{run}*atlas-toy*_timeseries.tsv"), series, atol=1e-6)
        np.testing.assert_allclose(
            toy.result(f"*run-{run}*atlas-halves*_timeseries.tsv"), series.reshape(80, 2, 3).mean(axis=2), atol=1e-4
        )


def test_a_mostly_censored_run_beside_a_good_one(toy):
    toy.add(run="1", series=toy.series(400), confounds=toy.confounds(400, censored=range(60, 400)))
    toy.add(run="2")
    assert "341 of 400 volumes are censored" in toy.participant().err
    assert "run-2" in one(toy.out, "*_timeseries.tsv").name
    assert "341 of 400" in (toy.out / "sub-01.html").read_text()
    assert "341 of 400" in toy.group().err


def test_huge_values_in_censored_volumes_with_band_pass(toy):
    series, confounds = toy.series(200), toy.confounds(200, censored=[30, 31, 120])
    outputs = []
    for spike in (0, 1e30):
        series[[0, 30, 31, 120]] += spike
        toy.add(series=series, confounds=confounds)
        assert "1 done" in toy.participant("--high-pass", "0.01", "--low-pass", "0.1").err
        outputs.append(contents(toy.out / "sub-01" / "func") | contents(toy.out, "*.html"))
    assert outputs[0] == outputs[1]


def test_confounds_are_found_with_dir_and_part(toy):
    for direction, censored in (("ap", [5]), ("pa", [6])):
        toy.add(
            dir=direction, run="1", part="mag", grid=f"space-{SPACE}_res-2", confounds=toy.confounds(censored=censored)
        )
    toy.participant()
    assert [
        sidecar(one(toy.out, f"*dir-{direction}*_timeseries.tsv"))["CensoredVolumes"] for direction in ("ap", "pa")
    ] == [[0, 5], [0, 6]]


def test_missing_and_short_confounds_name_their_runs(toy):
    toy.add(run="1")
    toy.add(run="2", confounds=toy.confounds(70))
    toy.add(run="3")
    one(toy.root, "*run-1_desc-confounds*").unlink()
    error = toy.participant(code=66).err
    assert "run-1_desc-confounds_timeseries.tsv is missing" in error
    assert "run-2_desc-confounds_timeseries.tsv has 70 rows" in error
    assert "run-3" in one(toy.out, "*_timeseries.tsv").name


def test_a_short_run_with_no_cosines_and_three_components(toy, rng):
    confounds = toy.confounds(40).drop(columns="cosine00")
    confounds[[f"a_comp_cor_0{i}" for i in range(6)]] = rng.standard_normal((40, 6))
    toy.add(series=toy.series(40), confounds=confounds)
    masks = pd.DataFrame({f"a_comp_cor_0{i}": {"Mask": "WM" if i < 3 else "CSF"} for i in range(6)})
    masks.to_json(one(toy.root, "*confounds*.tsv").with_suffix(".json"))
    messages = toy.participant("--denoise", "acompcor").err
    assert "no cosine columns" in messages
    assert "only 3 WM CompCor components" in messages
    assert sidecar(one(toy.out, "*_timeseries.tsv"))["DegreesOfFreedom"] == 39 - 12 - 6 - 2


def test_the_sidecar_s_tr_beats_the_header_s(toy):
    path = toy.add()
    image = nibabel.Nifti1Image(nibabel.load(path).get_fdata(), AFFINE)
    image.header["pixdim"][4] = 1000
    image.to_filename(path)
    toy.participant()
    assert sidecar(one(toy.out, "*_timeseries.tsv"))["SamplingFrequency"] == 0.5


def test_start_time_shifts_events_once(toy):
    runs = [toy.series() for _ in range(3)]
    for person, series in enumerate(runs):
        toy.add(f"0{person}", series=series, about={"StartTime": 1.0})
    (toy.root / "task-rest_events.tsv").write_text("onset\tduration\ttrial_type\n20.5\t40\ta\n80.5\t40\tb\n")
    toy.participant("--denoise", "none")
    toy.group("--contrast", "trial_type:a,b", "--method", "edgewise", "--block-delay", "0", "--task-regression", "none")
    # Volume 10 is at 21 s. With no shift, or two, the block would begin at volume 11 or at 22 s.
    effects = [
        np.arctanh(np.corrcoef(one[10:30].T)[0, 1]) - np.arctanh(np.corrcoef(one[40:60].T)[0, 1]) for one in runs
    ]
    assert toy.result("*edgewise_edges.tsv")["effect"][0] == pytest.approx(np.mean(effects), abs=1e-6)
    assert list(toy.result("sub-00*_events.tsv")["onset"]) == [20.5, 80.5]


@pytest.mark.parametrize("given", ["raw", "raw/derivatives"])
def test_fmriprep_is_found_under_the_raw_root(toy, cli, given):
    toy.add()
    shutil.copytree(toy.root, toy.folder / "raw/derivatives/fmriprep-23.2")
    (toy.folder / "raw/participants.tsv").write_text("participant_id\tage\nsub-01\t33\n")
    out = toy.folder / "raw/derivatives/conn"
    cli(toy.folder / given, out, "participant", "--atlases", toy.atlas)
    assert list(tsv(out / "participants.tsv")["age"]) == [33]
    assert "1 skipped" in cli(toy.folder / given, out, "participant", "--atlases", toy.atlas).err
    cli(toy.folder / given, out, "group")


def test_no_bold_in_the_wanted_space(toy):
    toy.add(grid="space-T1w")
    toy.add(grid="space-MNIPediatricAsym_cohort-3")
    assert "Spaces present: MNIPediatricAsym+3, T1w" in toy.participant(code=18).err


def test_a_filter_file_applies_at_the_group_level(toy):
    toy.add(acq="a")
    toy.add(acq="b", series=toy.series(90))
    toy.participant()
    (toy.folder / "filter.json").write_text('{"bold": {"acquisition": "b"}}')
    toy.group("--bids-filter-file", toy.folder / "filter.json")
    assert toy.result("design.tsv")[["n_runs", "n_volumes"]].to_numpy().tolist() == [[1, 89]]


@pytest.mark.parametrize("from_volume", [0, 50])
def test_nan_voxels_are_left_out_and_count_against_coverage(toy, from_volume):
    bold = paint(toy.labels, VALUES, series := toy.series())
    bold[1, 1:5, 1:5] += 500
    bold[1, 1:5, 1:5, from_volume:] = np.nan
    toy.add(bold=bold)
    toy.participant("--denoise", "none")
    np.testing.assert_allclose(toy.result(), series, atol=1e-6)
    np.testing.assert_allclose(toy.result("*coverage_dseg.tsv")["coverage"], [2 / 3, 1, 1, 1, 1, 1], atol=1e-5)


def test_an_nbs_threshold_that_no_edge_passes(tmp_path, cli):
    study = Imported(tmp_path, cli).load()
    assert "no significant networks" in study.group("--method", "nbs", "--nbs-threshold", "99").err
    assert study.table("nbs_networks").empty
    assert study.table("nbs_edges")["p_adjusted"].isna().all()
    assert "Nothing significant was found" in (study.out / "group/x/index.html").read_text()
