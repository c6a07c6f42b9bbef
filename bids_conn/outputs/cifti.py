"""CIFTI files on an atlas's grayordinates."""

from pathlib import Path
from typing import Any

import numpy as np

from bids_conn.arrays import Array
from bids_conn.atlases.atlas import Atlas
from bids_conn.outputs.files import write_bytes

_INTENTS = {"dlabel": "ConnDenseLabel", "dscalar": "ConnDenseScalar", "pconn": "ConnParcels"}


def write_dlabel(path: Path, atlas: Atlas) -> None:
    """A CIFTI atlas, kept so that the group level can map its findings."""
    from nibabel.cifti2 import LabelAxis

    colours = np.random.default_rng(0).uniform(0.2, 1, (len(atlas.names), 3)).round(3).tolist()
    table = {0: ("???", (1, 1, 1, 0))} | {
        index: (name, (*colour, 1)) for index, name, colour in zip(atlas.indices, atlas.names, colours, strict=True)
    }
    _write_cifti(path, atlas.label_image()[None], LabelAxis([atlas.name], [table]), atlas.grayordinates)


def write_dscalar(path: Path, atlas: Atlas, values: dict[str, float], title: str) -> None:
    from nibabel.cifti2 import ScalarAxis

    by_position = np.array([0, *(values.get(name, 0) for name in atlas.names)])
    _write_cifti(path, by_position[atlas.regions][None], ScalarAxis([title]), atlas.grayordinates)


def write_pconn(path: Path, atlas: Atlas, names: list[str], weights: Array) -> None:
    from nibabel.cifti2 import ParcelsAxis

    position = {name: number for number, name in enumerate(atlas.names, 1)}
    axis = ParcelsAxis.from_brain_models(
        [(name, atlas.grayordinates[atlas.regions == position[name]]) for name in names]
    )
    _write_cifti(path, weights, axis, axis)


def _write_cifti(path: Path, values: Array, rows: Any, columns: Any) -> None:
    from nibabel.cifti2 import Cifti2Image

    image = Cifti2Image(values.astype(np.float32), (rows, columns))
    intent = _INTENTS[path.suffixes[-2][1:]]
    image.nifti_header.set_intent(intent, name=intent)
    write_bytes(path, image.to_bytes())
