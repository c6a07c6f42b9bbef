"""Simulated derivatives of format 2, which are never regenerated. Their pages and figures were left out."""

import shutil

import pandas as pd
import pytest

from bids_conn.outputs.record import read_analysis
from tests.helpers import ROOT, tsv


@pytest.fixture
def root(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format-2", tmp_path / "v2")


def test_its_pages_are_rebuilt(root, cli):
    stored = root / "group/stored"
    analysis = read_analysis(stored)
    assert (analysis.format_version, analysis.atlases[0].design.by_levels) == (2, ["drug", "placebo"])
    cli(root, root, "group", "--reports-only")
    cli(root, root, "participant", "--reports-only", "--participant-label", "01")
    assert f"overall p = {analysis.overall_p:.3f}" in (stored / "index.html").read_text("utf-8")
    assert "data:image/png" in (root / "sub-01.html").read_text("utf-8")


@pytest.mark.parametrize(
    "flags", ["--atlases toy --contrast session:post,pre --by arm:drug,placebo", "--atlases given --contrast arm"]
)
def test_its_series_and_matrices_are_analysed(root, tmp_path, cli, flags):
    cli(root, tmp_path / "out", "group", "--method", "nbs", "--name", "x", *flags.split())
    (new,) = map(tsv, (tmp_path / "out/group/x").glob("*nbs_edges.tsv"))
    assert (len(new), set(new["n"])) == (15, {8})
    if "toy" in flags:
        stored = tsv(root / "group/stored/atlas-toy_desc-nbs_edges.tsv")
        pd.testing.assert_frame_equal(new.iloc[:, :5], stored.iloc[:, :5], rtol=1e-8)
