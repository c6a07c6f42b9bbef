"""Fill the image's caches: atlases, matplotlib's fonts, and every compiled kernel. The argument 1 adds Schaefer."""

import os
import shutil
import sys
import warnings
from pathlib import Path

from bids_conn.caches import BAKED, writable_cache

BAKED.mkdir(parents=True)
os.environ.update(BIDS_CONN_CACHE=str(BAKED), TEMPLATEFLOW_HOME=str(BAKED / "templateflow"))
LOCAL_CACHE = Path(__file__).with_name("templateflow")
os.environ["MPLCONFIGDIR"] = str(writable_cache("matplotlib"))


def copy_local_atlases() -> None:
    for path in LOCAL_CACHE.glob("tpl-*/*atlas-Schaefer2018_desc-*Parcels7Networks_dseg.*"):
        if path.stat().st_size and "res-01" not in path.name:
            target = BAKED / "templateflow" / path.relative_to(LOCAL_CACHE)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)


def bake(schaefer: bool) -> None:
    import matplotlib.font_manager  # noqa: F401

    import bids_conn
    from bids_conn import simulate
    from bids_conn.atlases.builtin import NAMES, SCHAEFER, builtin_sources

    copy_local_atlases()
    for name in NAMES:
        for source in builtin_sources(name) if schaefer or name not in SCHAEFER else ():
            source.load()
    edges, series, group = simulate.pard_study(n_regions=20), simulate.linear(n_people=6), simulate.precision_study()
    for method in (bids_conn.pard, bids_conn.ddt, bids_conn.nbs, bids_conn.tfnbs):
        method(edges.data, edges.design, n_permutations=20)
    three = bids_conn.Design.between(list("abc" * (len(edges.data) // 3)))
    with_gaps = edges.data.copy()
    with_gaps[0, 0] = with_gaps[0, :, 0] = float("nan")
    for variance in ("equal", "unequal"):
        for design in (edges.design, three):
            bids_conn.edgewise(with_gaps, design, variance=variance, n_permutations=20)
    bids_conn.held_out(edges.data, edges.design, bids_conn.nbs(edges.data, edges.design, n_permutations=20))
    bids_conn.pard(edges.data, edges.design, search="spectral", n_permutations=2)
    bids_conn.sparcd(series.data, series.design, n_permutations=20)
    bids_conn.hotnet(group.correlations, group.structural)
    bids_conn.siggm(group.correlations, group.structural, n_samples=200)
    for within in (False, True):
        study = simulate.sccn_smooth_null(within=within)
        bids_conn.sccn(
            study.data, study.design, study.coordinates_a, study.coordinates_b, series=True, n_permutations=20
        )


warnings.simplefilter("ignore", UserWarning)  # about the few permutations
bake(schaefer=sys.argv[1] == "1")
