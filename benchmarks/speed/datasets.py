"""Simulated inputs of realistic size."""

import gzip
import os
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
from isal import igzip

from bids_conn.outputs.files import write_json, write_matrix, write_table
from bids_conn.simulate.dataset import SPACE, simulated_confounds, write_run

SHAPE_2MM = (91, 109, 91)


def write_dataset(root: Path, n_people: int, n_volumes: int, voxel_mm: int = 2) -> Path:
    """Everyone shares, by hard links, one float32 run of noise in a head-sized ellipsoid. Returns that run."""
    rng, shape = np.random.default_rng(0), tuple(size * 2 // voxel_mm for size in SHAPE_2MM)
    affine = np.array([[-voxel_mm, 0, 0, 90], [0, voxel_mm, 0, -126], [0, 0, voxel_mm, -72], [0, 0, 0, 1]], float)
    head = np.linalg.norm(np.indices(shape).T / shape * 2 - 1, axis=3).T < 0.95
    write_json(root / "dataset_description.json", {"DatasetType": "derivative", "GeneratedBy": [{"Name": "fMRIPrep"}]})
    confounds, entities = simulated_confounds(n_volumes, 2.0, rng), {"sub": "0001", "task": "rest"}
    one_volume = np.zeros((*shape, 1), np.float32)
    path = write_run(root, entities, f"space-{SPACE}", one_volume, affine, head, confounds, {"RepetitionTime": 2.0})
    header = nibabel.load(path).header
    header.set_data_shape((*shape, n_volumes))
    header.set_data_offset(352)
    # zlib at level 1 is what nibabel, and so fMRIPrep, writes with; a long run is only for measuring memory.
    with (gzip if n_volumes <= 300 else igzip).open(path, "wb", compresslevel=1) as file:
        file.write(header.binaryblock + bytes(4))
        for _ in range(n_volumes):
            one_volume[head, 0] = 1000 + 20 * rng.standard_normal(head.sum(), np.float32)
            file.write(one_volume.tobytes(order="F"))
    people = [f"sub-{number + 1:04}" for number in range(n_people)]
    for person in people[1:]:
        (root / person / "func").mkdir(parents=True)
        for source in path.parent.iterdir():
            os.link(source, root / person / "func" / source.name.replace(people[0], person))
    _write_people(root / "participants.tsv", people, rng)
    return path


def write_consortium(folder: Path, n_people: int, n_regions: int, n_volumes: int, n_sites: int, kind: str) -> Path:
    """Series as tsv or npy, with shared networks and no group effect, and a participants table. Returns the pattern."""
    rng, people = np.random.default_rng(0), [f"sub-{number + 1:04}" for number in range(n_people)]
    table = {
        "participant_id": people,
        "group": rng.permutation(np.resize(["a", "b"], n_people)),
        "age": rng.uniform(8, 60, n_people).round(1),
        "sex": rng.choice(["F", "M"], n_people),
        "motion": rng.gamma(4, 0.04, n_people).round(3),
        "site": [f"site{number % n_sites}" for number in range(n_people)],
    }
    write_table(folder / "participants.tsv", pd.DataFrame(table))
    loadings, names = rng.normal(0.2, 0.3, (7, n_regions)), [f"region{number + 1}" for number in range(n_regions)]
    for person in people:
        series = 30 * (rng.standard_normal((n_volumes, 7)) @ loadings + rng.standard_normal((n_volumes, n_regions)))
        if kind == "npy":
            np.save(folder / f"{person}.npy", series.astype(np.float32))
        else:
            write_matrix(folder / f"{person}.tsv", series.round(6), names)
    return folder / f"sub-{{subject}}.{kind}"


def _write_people(path: Path, people: list[str], rng: np.random.Generator) -> None:
    columns = {"participant_id": people, "group": np.resize(["a", "b"], len(people))}
    scores = {f"score{number}": rng.normal(50, 10, len(people)).round(1) for number in range(8)}
    write_table(path, pd.DataFrame(columns | scores))
