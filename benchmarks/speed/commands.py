"""Whole commands, as users run them."""

import tempfile
from pathlib import Path

import numpy as np

import bids_conn
from benchmarks import real_data
from benchmarks.speed.datasets import write_dataset
from benchmarks.speed.measure import command, duration, seconds, target
from benchmarks.tables import markdown
from bids_conn import simulate

PARTICIPANTS = 60
START_TOLERANCE = 1.1


def cores_table() -> str:
    series = real_data.hcp()[0][:100]
    matrices, design = simulate.fisher_matrices(series), bids_conn.Design.between(np.arange(100) < 50)
    times = {
        f"{name}, {count} permutations, 50+50 people, 120 regions": [
            seconds(getattr(bids_conn, name), data, design, n_permutations=count, workers=n, repeats=2) for n in (1, 2)
        ]
        for name, data, count in (
            ("sparcd", series, 2000),
            *((name, matrices, 10_000) for name in ("pard", "ddt", "nbs", "tfnbs")),
        )
    }
    with tempfile.TemporaryDirectory() as folder:
        write_dataset(Path(folder, "in"), PARTICIPANTS, 150)
        times[f"The participant command, {PARTICIPANTS} runs of 150 volumes at 2 mm"] = [
            command(f"{folder}/in", f"{folder}/out{n}", "participant", "--nprocs", n) for n in (1, 2)
        ]
    for task, (one, two) in times.items():
        target(f"{task} is 1.7 times faster on two cores", one >= 1.7 * two)
    rows = [[task, duration(one), duration(two), f"{one / two:.2f}"] for task, (one, two) in times.items()]
    return markdown(["Task", "One core", "Two cores", "Ratio"], rows)


def start_table() -> str:
    times: dict[int, list[float]] = {50: [], 5000: []}
    with tempfile.TemporaryDirectory() as folder:
        for count in times:
            write_dataset(Path(folder, f"in{count}"), count, 100, voxel_mm=6)
        for label in range(1, 8):
            for count, own in times.items():
                own.append(
                    command(
                        f"{folder}/in{count}",
                        f"{folder}/out{count}",
                        "participant",
                        "--participant-label",
                        f"{label:04}",
                    )
                )
    small, large = (float(np.median(own)) for own in times.values())
    target(f"a job among 5000 people takes at most {START_TOLERANCE} times as long", large <= START_TOLERANCE * small)
    return markdown(
        ["Among 50 people", "Among 5000", "Ratio"], [[duration(small), duration(large), f"{large / small:.2f}"]]
    )
