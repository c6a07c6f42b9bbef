"""Make a stand-in for TemplateFlow's cache: its own index and tables of Schaefer's atlases, with toy images."""

import re
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import nibabel
import numpy as np


def write_cache(home: Path) -> None:
    spec = find_spec("templateflow")
    assert spec is not None
    with zipfile.ZipFile(Path(str(spec.origin)).parent / "conf" / "templateflow-skel.zip") as index:
        index.extractall(home, [name for name in index.namelist() if "Schaefer2018_desc" in name])
    for path in home.rglob("*res-02*7Networks_dseg.nii.gz"):
        size = int(re.findall(r"desc-(\d+)", path.name)[0])
        labels = (np.arange(1000, dtype=np.int16) % size + 1).reshape(10, 10, 10)
        nibabel.Nifti1Image(labels, np.eye(4)).to_filename(path)


if __name__ == "__main__":
    write_cache(Path(sys.argv[1]))
