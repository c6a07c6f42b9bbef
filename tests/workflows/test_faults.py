"""Reruns, kills, full disks and jobs that run at once."""

import errno
import os
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from tests.helpers import COMMAND, Imported, contents, one


def command(toy, out, *flags):
    return [*COMMAND, toy.root, out, "participant", "--atlases", toy.atlas, *flags]


def test_a_rerun_redoes_only_what_changed(toy):
    toy.add_people(3)
    assert "3 done" in toy.participant("--measures", "pearson", "dcor").err
    assert "0 done, 3 skipped" in toy.participant("--measures", "pearson", "dcor").err
    toy.add("02")
    one(toy.out, "sub-03*_timeseries.tsv").write_text("cut")
    assert "2 done, 1 skipped" in toy.participant("--measures", "pearson", "dcor").err
    assert "3 done" in toy.participant("--fd-thresh", "0.4").err
    assert not contents(toy.out, "*distancecorrelation*")
    assert "3 excluded" in toy.participant("--fd-thresh", "0.01").err
    assert not contents(toy.out, "*_timeseries.*")


def test_different_settings_are_never_mixed(toy):
    toy.add_people(4)
    toy.participant()
    toy.participant("--participant-label", "2", "--low-pass", "0.2")
    assert "LowPass is None for sub-01" in toy.group(code=65).err
    toy.participant()
    toy.participant("--denoise", "36p")
    assert "36p, simple. Choose with --denoise" in toy.group(code=64).err
    toy.group("--denoise", "simple")


def test_an_analysis_is_replaced_only_on_request_and_only_our_files_go(tmp_path, cli):
    study = Imported(tmp_path, cli).load()
    study.group("--method", "nbs")
    folder = study.out / "group/x"
    (folder / "notes.txt").write_text("mine")
    (folder / "figures/mine.png").write_text("mine")
    before = contents(folder)
    assert "--overwrite" in study.group(code=73).err
    assert contents(folder) == before
    study.group("--method", "nbs")
    study.series[0, :, 0] *= -1
    study.load().group("--method", "nbs", code=73)
    study.group("--overwrite")
    assert not contents(folder, "*nbs*")
    assert contents(folder, "*mine*") | contents(folder, "notes*") == {
        "figures/mine.png": b"mine",
        "notes.txt": b"mine",
    }
    (study.out / "group/y").mkdir()
    (study.out / "group/y/design.tsv").write_text("mine")
    assert "did not write" in study.group("--name", "y", "--overwrite", code=73).err


class Killed(BaseException):
    pass


def fail_at(monkeypatch, step, trouble):
    """Make the step-th write stop halfway. A kill also stops all cleaning up."""
    open_file, calls = Path.open, iter(range(10**6))

    def failing(path, mode="r", *rest, **options):
        if mode != "wb" or next(calls) < step:
            return open_file(path, mode, *rest, **options)
        with open_file(path, mode) as file:
            file.write(b"half")
        if isinstance(trouble, Killed):
            monkeypatch.setattr(Path, "unlink", lambda *_, **__: None)
            monkeypatch.setattr("shutil.rmtree", lambda *_, **__: None)
        raise trouble

    monkeypatch.setattr(Path, "open", failing)


@pytest.mark.parametrize(
    "trouble", [Killed(), OSError(errno.ENOSPC, "No space left on device")], ids=["kill", "full disk"]
)
def test_a_stop_at_any_write_leaves_only_whole_files(toy, monkeypatch, trouble):
    toy.add()
    toy.participant()
    expected = contents(toy.out)
    for step in range(len(expected)):
        toy.out = toy.folder / f"out{step}"
        with monkeypatch.context() as patch:
            fail_at(patch, step, trouble)
            if isinstance(trouble, Killed):
                with pytest.raises(Killed):
                    toy.participant()
            else:
                assert "No space left" in toy.participant(code=74).err
        left = {
            name: content
            for name, content in contents(toy.out).items()
            if not name.endswith("-tmp") or isinstance(trouble, OSError)
        }
        assert {
            name: content for name, content in left.items() if not name.endswith(".html")
        }.items() <= expected.items()
        toy.participant()
        assert expected.items() <= contents(toy.out).items()
        assert not contents(toy.out / "sub-01", "*-tmp")


@pytest.mark.parametrize("step", [0, 3, 9])
def test_a_full_disk_keeps_the_earlier_analysis(tmp_path, cli, monkeypatch, step):
    study = Imported(tmp_path, cli).load()
    study.group()
    before = contents(study.out)
    fail_at(monkeypatch, step, OSError(errno.ENOSPC, "No space left on device"))
    study.group("--covariates", "age", "--overwrite", code=74)
    assert contents(study.out) == before


def test_an_analysis_killed_while_it_replaces_another_is_marked_and_redone(tmp_path, cli, monkeypatch):
    study = Imported(tmp_path, cli).load()
    study.group("--method", "nbs")
    move = os.replace

    def killed(source, target):
        if Path(target) == study.out / "group/x/design.tsv":
            raise Killed
        move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", killed)
        with pytest.raises(Killed):
            study.group("--overwrite")
    assert not contents(study.out / "group", "index.html") | contents(study.out / "group", "*nbs*")
    study.group()
    assert len(study.table()) == 28


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_real_kill_then_a_rerun_gives_the_same_tables(toy):
    toy.add_people(8)
    process = subprocess.Popen(command(toy, toy.folder / "killed", "--nprocs", "2"), stderr=subprocess.DEVNULL)
    wait_until(lambda: any((toy.folder / "killed").glob("sub-*/func/*_timeseries.tsv")))
    workers = [child for child in psutil.Process(process.pid).children() if "popen_loky" in " ".join(child.cmdline())]
    process.kill()
    assert process.wait() == -signal.SIGKILL
    wait_until(lambda: all(not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE for worker in workers))
    toy.participant()
    subprocess.run(command(toy, toy.folder / "killed", "--nprocs", "2"), check=True, capture_output=True)
    assert len(workers) == 2
    assert contents(toy.folder / "killed", "*.tsv") == contents(toy.out, "*.tsv")


def test_eight_jobs_at_once_from_a_read_only_input(toy):
    toy.add_people(8)
    for path in (toy.root, *toy.root.rglob("*")):
        path.chmod(0o555)
    # Root ignores permissions, so the input is also compared.
    before = contents(toy.root), [path.stat().st_mtime_ns for path in (toy.root, *sorted(toy.root.rglob("*")))]
    jobs = [
        subprocess.Popen(command(toy, toy.folder / "shared", "--participant-label", str(person)))
        for person in range(1, 9)
    ]
    assert [job.wait() for job in jobs] == [0] * 8
    toy.participant()
    assert contents(toy.folder / "shared") == contents(toy.out)
    toy.group()
    assert before == (
        contents(toy.root),
        [path.stat().st_mtime_ns for path in (toy.root, *sorted(toy.root.rglob("*")))],
    )
    for path in (toy.root, *toy.root.rglob("*")):
        path.chmod(0o755)


def test_the_input_and_other_datasets_are_never_the_output(toy, cli):
    toy.add()
    other = toy.folder / "other"
    other.mkdir()
    (other / "dataset_description.json").write_text('{"Name": "precious"}')
    for out, code in (
        (toy.root, 64),
        (toy.root / "derivatives/x", 64),
        (other, 64),
        (toy.atlas, 73),
        (toy.atlas / "x", 73),
    ):
        cli(toy.root, out, "participant", "--atlases", toy.atlas, code=code)
    assert list(contents(other)) == ["dataset_description.json"]
