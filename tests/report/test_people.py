"""Each design's people, read back from the saved SVG and compared with the matrices that went in."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from bids_conn.cli.main import main

ARMS = np.resize(["drug", "placebo", "waiting"], 24)
AGES = np.linspace(20, 66, 24)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Only the first edge has an effect: it grows with age, and with the session under the drug."""
    folder, rng = tmp_path_factory.mktemp("people"), np.random.default_rng(0)
    values = 0.05 * rng.standard_normal((24, 3, 4, 4))
    values[:, :, 0, 1] += AGES[:, None] / 30 + np.outer(ARMS == "drug", [0, 1, 2])
    values += values.transpose(0, 1, 3, 2)
    for person, session in np.ndindex(24, 3):
        if (person, session) != (0, 2):
            np.savetxt(folder / f"{person:02}_{session + 1}.txt", values[person, session])
    people = pd.DataFrame({"participant_id": [f"{one:02}" for one in range(24)], "arm": ARMS, "age": AGES})
    people.to_csv(folder / "people.tsv", sep="\t", index=False)
    flags = ["--atlas", "A", "--matrices", "z", "--participants-file", str(folder / "people.tsv"), "--nprocs", "1"]
    assert main(["import", str(folder / "{subject}_{session}.txt"), str(folder / "out"), *flags]) == 0
    return folder / "out", values[:, :, 0, 1]


class Plot:
    def __init__(self, out, cli, name, *flags):
        cli(out, out, "group", "--method", "edgewise", "--n-permutations", "99", "--name", name, *flags)
        self.page = (out / f"group/{name}/index.html").read_text("utf-8")
        svg = ElementTree.parse(out / f"group/{name}/figures/atlas-A_desc-edgewise_people.svg").getroot()
        self.root = next(one for one in svg if one[0].text == "Region 1 – Region 2")
        self.texts = self.root.findall(".//{*}text")
        self.across = {one.text: float(one.get("x")) for one in self.texts if one.get("y") == "180"}
        up = {one.text: float(one.get("y")) for one in self.texts if one.get("text-anchor") == "end"}
        self.y = self.scale(up)

    @staticmethod
    def scale(ticks):
        return np.poly1d(np.polyfit(list(ticks.values()), [float(text.replace("−", "-")) for text in ticks], 1))

    def paths(self, kind):
        return [one.get("d") for one in self.root.findall(f".//{{*}}path[@class='{kind}']")]

    @staticmethod
    def points(path):
        return np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", path), float).T


def test_three_groups_have_a_dot_each_under_their_name_and_follow_ups(study, cli):
    out, edge = study
    plot = Plot(out, cli, "three", "--contrast", "arm", "--session-label", "2", "--covariates", "age")
    for arm, path in zip(("drug", "placebo", "waiting"), plot.paths("dots"), strict=True):
        x, y = plot.points(path)
        assert plot.y(y) == pytest.approx(edge[arm == ARMS, 1], abs=0.005)
        assert np.abs(x - plot.across[arm]).max() < 25
    assert "Connectivity differs among drug, placebo and waiting." in plot.page
    assert "Which levels differ, pair by pair (3)" in plot.page


def test_a_trial_joins_each_persons_sessions_and_keeps_a_dropout(study, cli):
    out, edge = study
    plot = Plot(out, cli, "trial", "--contrast", "session:1,2,3", "--by", "arm:drug,placebo")
    assert list(plot.across) == ["session 1", "session 2", "session 3"]
    for arm, path in zip(("drug", "placebo"), plot.paths("lines"), strict=True):
        lines = [plot.y(plot.points(f"M{line}")[1]) for line in path.split("M")[1:]]
        assert [len(line) for line in lines] == [2 if arm == "drug" else 3] + [3] * 7
        for line, expected in zip(lines, edge[arm == ARMS], strict=True):
            assert line == pytest.approx(expected[: len(line)], abs=0.005)


def test_a_slope_is_a_scatter_with_its_line(study, cli):
    out, edge = study
    plot = Plot(out, cli, "slope", "--contrast", "age", "--session-label", "1")
    across = plot.scale(plot.across)
    (x, y), (ends, fitted) = (plot.points(plot.paths(kind)[0]) for kind in ("dots", "summary"))
    assert across(x) == pytest.approx(AGES, abs=0.05)
    assert plot.y(y) == pytest.approx(edge[:, 0], abs=0.005)
    assert plot.y(fitted) == pytest.approx(np.polyval(np.polyfit(AGES, edge[:, 0], 1), across(ends)), abs=0.005)
