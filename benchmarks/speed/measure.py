"""Clocks, and peak memory in a process of its own."""

import multiprocessing
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from isal import igzip

RATIO_HEADER = ["Task", "Peer", "Peer's time", "Ours", "Ratio"]


def seconds(function: Callable[..., Any], *arguments: Any, repeats: int = 3, **options: Any) -> float:
    """The fastest of the repeats, since whatever else runs can only add time."""
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(repeats):
            start = time.perf_counter()
            function(*arguments, **options)
            times.append(time.perf_counter() - start)
    return min(times)


def per_permutation(function: Callable[..., Any], count: int, few: int = 1) -> float:
    """What ``count`` more permutations add to a whole call, which leaves out compiling and set-up."""
    fixed = seconds(function, n_permutations=few)
    return (seconds(function, n_permutations=few + count) - fixed) / count


def duration(time_s: float) -> str:
    return f"{time_s * 1000:.3g} ms" if time_s < 1 else f"{time_s:.3g} s"


def target(claim: str, holds: bool) -> None:
    """Targets are for those who run the benchmarks, so they go to the console and not into the tables."""
    print(f"{'met' if holds else 'MISSED'}: {claim}", flush=True)


def ratio_row(task: str, peer: str, theirs: float, ours: float, least: float) -> list[str]:
    target(f"{task} is {least:g} times faster than {peer}", theirs >= least * ours)
    return [task, peer, duration(theirs), duration(ours), f"{theirs / ours:.1f}"]


def inflate(path: Path) -> None:
    buffer = bytearray(2**22)
    with igzip.open(path) as file:
        while file.readinto(buffer):
            pass


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's outcome, and the peak resident memory in MB of the fresh process that ran it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    outcome = function(*arguments)
    # Unlike getrusage, this does not start from the parent's peak.
    return outcome, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def command(*arguments: object) -> float:
    """The seconds that a whole command takes, start-up included."""
    line = [sys.executable, "-m", "bids_conn", *map(str, arguments)]
    return seconds(subprocess.run, line, check=True, capture_output=True, repeats=1)


def command_with_memory(*arguments: object) -> tuple[float, float]:
    """Seconds and peak MB of a command on one core, where it all runs in one process."""
    start = time.perf_counter()
    code, peak = isolated(_main, [*map(str, arguments), "--nprocs", "1"])
    if code:
        raise RuntimeError(f"bids-conn {arguments} ended with {code}")
    return time.perf_counter() - start, peak


def _main(arguments: list[str]) -> int:
    from bids_conn.cli.main import main

    return main(arguments)
