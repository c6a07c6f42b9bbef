"""Work out memory and scratch space before anything large is made."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from bids_conn import limits
from bids_conn.errors import CannotWriteError
from bids_conn.limits import MEGABYTE

DEFAULT_MEM_MB = 2000
PROGRAM_BYTES = 450 * MEGABYTE  # Python, its libraries and the compiler
COMPILER_BYTES = 100 * MEGABYTE  # what it may still add to a running program
MAX_BATCH = 125


@dataclass(frozen=True)
class Budget:
    tile_edges: int
    people_per_write: int
    batch_size: int
    n_threads: int
    in_memory: bool


def plan(
    n_people: int,
    shape: tuple[int, int],
    n_edges: int,
    ratio_cut: bool,
    mem_mb: int | None,
    n_threads: int,
    scratch: Path,
) -> Budget:
    # Small enough for a tile to stay in cache, and independent of the budget, as rounding depends on it.
    tile_edges = min(n_edges, max(256, min(4096, 2**21 // n_people // 256 * 256)))
    cells = shape[0] * shape[1]
    per_thread = (
        14 * cells + 24 * n_people * tile_edges + 24 * MEGABYTE + ratio_cut * (24 * max(shape) ** 2 + 8 * cells)
    )
    per_draw = 2 * n_edges
    least = 8 * n_edges + per_thread + 4 * per_draw
    what, fix = f"SCCN on {shape[0]} × {shape[1]} voxels", "Raise --mem-mb, or choose smaller regions."
    limits.check_memory(least + COMPILER_BYTES, what, fix)
    allowed = mem_mb * MEGABYTE if mem_mb else max(DEFAULT_MEM_MB * MEGABYTE, 2 * (PROGRAM_BYTES + least))
    if PROGRAM_BYTES + least > allowed:
        limits.check_memory(PROGRAM_BYTES + least, what, fix, mem_mb)
    spare = min(allowed - PROGRAM_BYTES, limits.spare_bytes() - COMPILER_BYTES) - 8 * n_edges
    n_threads = max(1, min(n_threads, spare // 2 // per_thread))
    spare -= n_threads * per_thread
    store_bytes = 2 * n_people * n_edges
    in_memory = store_bytes < spare // 3
    if not in_memory and store_bytes > (free := shutil.disk_usage(scratch).free):
        raise CannotWriteError(
            f"SCCN needs {store_bytes / MEGABYTE:.0f} MB of scratch space, but {scratch} has {free / MEGABYTE:.0f} MB "
            "free. Point --work-dir at a larger disk, or choose smaller regions."
        )
    rows = max(1, (spare - in_memory * store_bytes) * 9 // 10 // per_draw)
    return Budget(tile_edges, min(rows, n_people, 32), min(rows, MAX_BATCH), n_threads, in_memory)
