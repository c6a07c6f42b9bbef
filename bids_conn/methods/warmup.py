"""Compile the chosen methods' kernels in other processes while this one loads the data.

They fill numba's cache. Whatever they leave undone is compiled on first use, as it would have been anyway.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from bids_conn import limits
from bids_conn.errors import collected_warnings
from bids_conn.methods import METHODS

_PROCESS_BYTES = 300 * limits.MEGABYTE
_LEFT_FOR_THE_DATA = 2000 * limits.MEGABYTE
_SLOWEST_FIRST = ("sccn", "pard", "sparcd", "hotnet", "tfnbs", "siggm")
_LONGEST_WAIT_SECONDS = 300
_CHILD = "import sys; sys.path[:] = sys.argv[2:]; from bids_conn.methods.warmup import work; work(sys.argv[1])"


@contextmanager
def compiling(method_names: Iterable[str], nprocs: int) -> Iterator[None]:
    """Start up to ``nprocs`` − 1 processes. On leaving, share what is left with them, and wait."""
    names = [name for name in method_names if nprocs > 1 and _awaits_compiling(name)]
    count = min(nprocs - 1, len(names), (limits.spare_bytes() - _LEFT_FOR_THE_DATA) // _PROCESS_BYTES)
    if count < 1:
        yield
        return
    with tempfile.TemporaryDirectory(prefix="bids-conn-") as queue:
        for name in names:
            Path(queue, name).touch()
        command = [sys.executable, "-c", _CHILD, queue, *sys.path]
        children: list[subprocess.Popen[bytes]] = []
        try:
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                children += (subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) for _ in range(count))
            yield
            work(queue)
            with suppress(subprocess.TimeoutExpired):
                for child in children:
                    child.wait(_LONGEST_WAIT_SECONDS)
        finally:
            for child in children:
                child.kill()
                child.wait()


def work(queue: str) -> None:
    """Compile each method that has a file in the folder. Whoever deletes the file has the job."""
    for name in dict.fromkeys([*_SLOWEST_FIRST, *METHODS]):
        try:
            Path(queue, name).unlink()
        except FileNotFoundError:
            continue
        with collected_warnings():
            exercise(name)


def exercise(name: str) -> None:
    """Run a method on a toy study whose arrays have a real one's types."""
    from bids_conn.stats.design import Design

    method, series = METHODS[name], np.random.default_rng(0).standard_normal((12, 20, 16))
    series[:6, :, :4] += series[:6, :, 4:5]
    function, design = method.function(), Design.between(np.arange(12) < 6)
    correlations = np.array([np.corrcoef(one.T) for one in series])
    if method.takes == "edges":
        function(correlations, design, n_permutations=20, **({"modules": list("ab" * 8)} if name == "cnbs" else {}))
    elif method.takes == "series":
        function(series, design, n_permutations=2)
    elif method.takes == "structure":
        function(correlations, np.ones((16, 16)), **({"nu": 0.2} if name == "siggm" else {"n_permutations": 20}))
    elif method.takes == "voxels":
        cube = np.argwhere(np.ones((2, 2, 2)))
        function(series, design, cube, cube + 2, series=True, n_permutations=2)


def _awaits_compiling(name: str) -> bool:
    from bids_conn.stats.jit import awaits_compiling

    METHODS[name].function()
    return awaits_compiling(f"bids_conn.methods.{name}")
