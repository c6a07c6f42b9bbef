"""The Neuro-Hotnet paper's data, through the command line."""

import pytest

from bids_conn.cli.main import main
from tests.helpers import DATA, needs_data, one, tsv

pytestmark = needs_data
HCP = DATA / "hcp_motor"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hcp")
    flags = [
        "--atlas",
        "AAL2",
        "--tr",
        "0.72",
        "--participants-file",
        HCP / "participants.tsv",
        "--labels",
        HCP / "regions_aal2.txt",
    ]
    events = ["--task", "motor", "--events", HCP / "events_block_{block_order}_sub-100307.tsv"]
    assert main(["import", HCP / "timeseries/{subject}.npy", folder, *flags, *events]) == 0
    return folder


@pytest.mark.parametrize(("null", "smaller"), [("edges", [3] + [2] * 12), ("flat", [])])
def test_published_components(out, cli, null, smaller):
    hotnet = ["--hotnet-gamma", "30", "--hotnet-delta", "0.095", "--hotnet-null", null]
    siggm = ["--siggm-variant", "authors", "--siggm-nu", "0.011"] if null == "edges" else ["--siggm-nu", "3.124"]
    cli(out, out, "group", "--structural", HCP / "whole_brain_AAL2.tsv", "--name", null, *hotnet, *siggm)
    found, estimated = (tsv(one(out / "group" / null, f"*{name}_networks.tsv")) for name in ("hotnet", "siggm"))
    assert list(found["n_regions"]) == [14, 10, 7, 5, *smaller]
    assert found["regions"][3] == "Precentral_L,Frontal_Inf_Oper_L,Frontal_Inf_Tri_L,Rolandic_Oper_L,Insula_L"
    assert list(estimated["n_regions"]) == (
        [10, 8, 7, 6, 6, 3] + [2] * 12 if null == "edges" else [15, 10, 7, 5, 3] + [2] * 13
    )


def test_hand_contrast_runs_every_method_and_ppi_gives_its_known_answer(out, cli):
    methods = ["sparcd", "nbs", "pard", "ddt", "ppi"]
    flags = ["--name", "hands", "--max-missing", "0", "--n-permutations", "39", "--ppi-seeds", "Precentral_L"]
    flags += ["--task-regression", "none"]  # the known answer is mostly activation
    assert (
        "sub-192237"
        in cli(out, out, "group", "--contrast", "trial_type:RightHand,LeftHand", "--method", *methods, *flags).err
    )
    strongest = tsv(one(out, "*ppi_edges.tsv")).nsmallest(2, "p")
    assert list(strongest["region_b"]) == ["Postcentral_L", "Supp_Motor_Area_R"]
    assert list(strongest["statistic"]) == pytest.approx([5.5, -5.0], abs=0.05)
    assert list(tsv(one(out / "group/hands", "*agreement.tsv"))) == ["name", *methods, "n_methods"]
