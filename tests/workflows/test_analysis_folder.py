"""Jobs that write one analysis at once, and the record that they leave."""

import json
import shutil
import socket
import subprocess
import sys
import threading
import time

import pytest

from bids_conn.errors import CannotWriteError, InvalidDatasetError
from bids_conn.outputs.analysis import AnalysisFolder
from bids_conn.outputs.record import read_analysis, write_analysis
from tests.helpers import ROOT, contents

FILES = ["analysis.json", "figures/a.png", "index.html"]


def fill(staging):
    for name in FILES:
        (staging / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).write_text(name)


def is_whole(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    return manifest["Complete"] and manifest["Files"] == FILES and sorted(contents(folder)) == [*FILES, "manifest.json"]


def test_a_job_that_finishes_first_leaves_the_slower_one_alone(tmp_path):
    folder = AnalysisFolder(tmp_path / "x", "same", False)
    with folder.staged() as slow:
        fill(slow)
        with folder.staged() as quick:
            fill(quick)
    assert is_whole(folder.path)
    assert list(tmp_path.iterdir()) == [folder.path]


def test_jobs_that_finish_together_take_turns(tmp_path):
    folder, barrier, done = AnalysisFolder(tmp_path / "x", "same", False), threading.Barrier(6), []

    def job():
        with folder.staged() as staging:
            fill(staging)
            barrier.wait()
        done.append(True)

    jobs = [threading.Thread(target=job) for _ in range(6)]
    for action in ("start", "join"):
        for one in jobs:
            getattr(one, action)()
    assert len(done) == 6
    assert is_whole(folder.path)


def test_a_folder_removed_under_a_job_never_replaces_a_whole_one(tmp_path):
    folder = AnalysisFolder(tmp_path / "x", "same", False)
    with folder.staged() as staging:
        fill(staging)

    def lose_all_but_the_page(staging):
        shutil.rmtree(staging)
        staging.mkdir()
        (staging / "index.html").touch()

    with pytest.raises(CannotWriteError, match="was removed"), folder.staged() as staging:
        lose_all_but_the_page(staging)
    assert is_whole(folder.path)


@pytest.mark.parametrize(("host", "days", "kept"), [(None, 0, False), ("other", 0, True), ("other", 30, False)])
def test_only_a_dead_jobs_folder_is_cleared(tmp_path, monkeypatch, host, days, kept):
    ended = subprocess.Popen([sys.executable, "-S", "-c", ""])
    ended.wait()
    (left := tmp_path / ".x.01234567.bids-conn-tmp").mkdir()
    (left / "owner.json").write_text(json.dumps({"Host": host or socket.gethostname(), "Process": ended.pid}))
    later = time.time() + days * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    with AnalysisFolder(tmp_path / "x", "same", False).staged() as staging:
        fill(staging)
    assert left.exists() == kept


def test_format_1_is_read_with_the_rules_that_it_ran_under(tmp_path):
    analysis = read_analysis(ROOT / "tests/data/format-1/group/stored")
    assert (analysis.alpha, analysis.overall_p, analysis.atlases[0].design.sizes) == (0.05, None, [3, 3])
    assert (analysis.settings["variance"], analysis.settings["min_present"]) == ("equal", 1)
    write_analysis(tmp_path, analysis)
    assert read_analysis(tmp_path) == analysis


def test_a_damaged_record_is_named(tmp_path):
    text = (ROOT / "tests/data/format-1/group/stored/analysis.json").read_text()
    (tmp_path / "analysis.json").write_text(text.replace('"Regions": 6', '"Regions": "six"'))
    with pytest.raises(InvalidDatasetError, match=r"analysis.json is damaged.*Regions"):
        read_analysis(tmp_path)
