"""A small imported trial that has a column for every design."""

from unittest import mock

import numpy as np
import pandas as pd

from bids_conn.outputs.record import read_analysis
from bids_conn.report.results_text import results_text
from tests.helpers import contents, tsv

NAMES = [f"r{i}" for i in range(10)]
SESSIONS = ("pre", "post", "late")


class Trial:
    """After the drug, the first four regions share a signal. ``sub-01`` has no late session."""

    def __init__(self, folder, cli, n_people=24, matrices=None):
        self.folder, self.cli, self.out, self.matrices = folder, cli, folder / "out", matrices
        rng = np.random.default_rng(3)
        self.people = pd.DataFrame(
            {
                "participant_id": [f"sub-{i + 1:02}" for i in range(n_people)],
                "arm": np.resize(["drug", "placebo"], n_people),
                "dose": np.resize(["low", "mid", "high"], n_people),
                "age": rng.uniform(20, 60, n_people).round(1),
                "site": np.resize(["north", "north", "south", "south"], n_people),
                "family": [f"f{i // 2}" for i in range(n_people)],
            }
        )
        self.series = {}
        for person, arm in zip(self.people["participant_id"], self.people["arm"], strict=True):
            for session in SESSIONS[: 2 if person == "sub-01" else 3]:
                series = rng.standard_normal((60, len(NAMES)))
                series[:, :4] += (arm == "drug" and session != "pre") * rng.standard_normal((60, 1))
                self.series[person, session] = series
        self.modules = folder / "modules.tsv"
        pd.DataFrame({"name": NAMES, "module": list("aaaabbbccc")}).to_csv(self.modules, sep="\t", index=False)

    def load(self):
        self.people.to_csv(self.folder / "people.tsv", sep="\t", index=False)
        for (person, session), series in self.series.items():
            values = np.corrcoef(series.T) if self.matrices else series
            pd.DataFrame(values, columns=NAMES).to_csv(self.folder / f"{person}_{session}.csv", index=False)
        kind = ["--matrices", self.matrices] if self.matrices else ["--tr", "2"]
        pattern, table = self.folder / "sub-{subject}_{session}.csv", self.folder / "people.tsv"
        self.cli("import", pattern, self.out, "--atlas", "A", "--participants-file", table, *kind)
        return self

    def group(self, flags, code=0, page=False):
        """The page takes most of an analysis's time, so it is drawn only on request."""
        given = ["--modules", self.modules, "--name", "x", "--overwrite", "--n-permutations", "199", *flags.split()]
        if page:
            return self.cli(self.out, self.out, "group", *given, code=code)
        with mock.patch("bids_conn.report.group.write_group_report", return_value=[]):
            return self.cli(self.out, self.out, "group", *given, code=code)

    @property
    def analysis(self):
        return read_analysis(self.out / "group/x")

    @property
    def results(self):
        return "\n".join(results_text(self.out / "group/x", self.analysis))

    def text(self, name):
        return (self.out / name).read_text("utf-8")

    def table(self, ending):
        return tsv(self.out / f"group/x/atlas-A_desc-{ending}.tsv")

    def edges(self, session):
        """Fisher z of those who have the session."""
        upper = np.triu_indices(len(NAMES), 1)
        own = [series for (_, name), series in self.series.items() if name == session]
        return np.array([np.arctanh(np.corrcoef(series.T)[upper]) for series in own])


def assert_same_tables_with(folder, cli, *other_workers):
    """Each of ``other_workers`` is flags, such as "--nprocs 2"."""
    trial = Trial(folder, cli)
    trial.series["sub-03", "post"][:, 9] = np.nan
    trial.load()
    for design in (
        "--contrast session:pre,post,late --by arm --covariates age",
        "--session-label post --contrast arm --families family --strata site --tail greater",
    ):
        tables = []
        for workers in ("--nprocs 1", *other_workers):
            trial.group(f"{design} --n-permutations 300 {workers}")
            tables.append(contents(trial.out / "group/x", "*.tsv"))
        assert len(tables[0]) > 15
        assert all(other == tables[0] for other in tables[1:])
