"""A participant's page, and the figure of each run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bids_conn.arrays import Array, kept_volumes, standardise
from bids_conn.errors import BidsConnError
from bids_conn.inputs.archives import read_arrays
from bids_conn.inputs.scans import Scan, own_scans
from bids_conn.inputs.tables import read_table
from bids_conn.outputs.files import write_bytes
from bids_conn.outputs.runs import RunFiles
from bids_conn.report.pages import PageFigure, write_page
from bids_conn.signals.connectivity import connectivity

CAPTION = (
    "The atlas over the mean BOLD of the kept volumes (the left of the brain is on the left); head motion, with "
    "censored volumes shaded; each region's series before and after denoising; coverage; and the Pearson correlations. "
    "Grey is missing."
)


def write_participant_page(root: Path, subject: str, failures: Sequence[str]) -> None:
    runs, problems = [], list(failures)
    try:
        scans = list(own_scans(root, subject))
    except BidsConnError as error:
        scans, problems = [], [*problems, str(error)]
    for scan in scans:
        if scan.problem:
            problems.append(scan.problem)
            continue
        files = _files(root, scan)
        if files.quality.exists() and not files.figure.exists():
            draw_run(files)
        figure = PageFigure(files.figure.read_bytes(), CAPTION) if files.figure.exists() else None
        runs.append({"scan": scan, "about": scan.metadata, "figure": figure})
    write_page(root / f"sub-{subject}.html", "participant.html", title=f"sub-{subject}", runs=runs, failures=problems)


def redraw_runs(root: Path, subject: str) -> None:
    for scan in own_scans(root, subject):
        if not scan.exclusion and not scan.problem:
            draw_run(_files(root, scan))


def draw_run(files: RunFiles) -> None:
    from matplotlib.figure import Figure

    from bids_conn.inputs.files import read_json
    from bids_conn.report.drawing import BLUE, GREY, WIDTH, drawing, png, show_matrix

    about = read_json(files.series(".json"))
    _, series = Scan(files.series(), files.atlas, files.denoising, about).load()
    stored = read_arrays(files.quality, fix="Process that run again.") if files.quality.exists() else {}
    with drawing():
        # Fixed places: working out a layout would take longer than the rest of the figure.
        tall = "cut_axes" in stored
        figure = Figure((WIDTH, 7.2 if tall else 5.1))
        lower = figure.add_gridspec(
            3,
            2,
            left=0.07,
            right=0.92,
            bottom=0.08,
            top=0.66 if tall else 0.94,
            width_ratios=(1.7, 1),
            height_ratios=(1, 1.3, 1.3),
            hspace=0.45,
        )
        if tall:
            _show_slices(figure.add_axes((0.01, 0.71, 0.98, 0.28)), stored)
        _show_motion(figure.add_subplot(lower[0, 0]), about, kept_volumes(series))
        for row, (values, title) in enumerate(
            ((stored.get("raw"), "Before denoising"), (series, "After denoising")), 1
        ):
            if values is not None:
                _show_carpet(figure.add_subplot(lower[row, 0]), values, title, last=row == 2)
        table = read_table(files.coverage, ("name",))
        if (column := table.find("coverage")) is not None:
            axes = figure.add_subplot(
                lower[0, 1],
                title="Coverage by region",
                ylim=(0, 1.05),
                yticks=(0, 0.5, 1),
                xticks=(),
                xlim=(0, len(table)),
            )
            axes.stairs(table.numbers(column), fill=True, color=BLUE)
            axes.axhline(about["Settings"]["MinCoverage"], color=GREY, linestyle="--", linewidth=0.8)
        matrix = connectivity(series, "pearson")
        np.fill_diagonal(matrix, np.nan)
        show_matrix(figure.add_subplot(lower[1:, 1], xlabel="Region", yticks=()), matrix, "Correlation", "r", limit=1)
        content = png(figure, dpi=100)
    write_bytes(files.figure, content)


def _files(root: Path, scan: Scan) -> RunFiles:
    return RunFiles(root, scan.entities, scan.atlas, scan.denoising)


def _show_slices(axes: Any, stored: dict[str, Array]) -> None:
    from matplotlib.colors import to_rgba_array

    from bids_conn.report.drawing import PALETTE

    colours = to_rgba_array([colour for colour in PALETTE if colour != "#000000"])[:, :3]
    planes = [np.nan_to_num(stored[f"bold_{number}"], posinf=0, neginf=0) for number in range(len(stored["cut_axes"]))]
    brightest = max(float(np.quantile(plane, 0.99)) for plane in planes) or 1
    left = top = 0.0
    for number, (plane, axis) in enumerate(zip(planes, stored["cut_axes"], strict=True)):
        regions = stored[f"atlas_{number}"]
        picture = np.repeat(np.clip(plane / brightest, 0, 1)[..., None], 3, axis=2)
        picture[regions > 0] = 0.6 * picture[regions > 0] + 0.4 * colours[regions[regions > 0] % len(colours)]
        width, height = np.delete(stored["voxel_sizes"], axis) * plane.shape[::-1]
        axes.imshow(picture, origin="lower", extent=(left, left + width, -height / 2, height / 2))
        left, top = left + width, max(top, height / 2)
    axes.set(xlim=(0, left), ylim=(-top, top), xticks=(), yticks=(), facecolor="black")


def _show_motion(axes: Any, about: dict[str, Any], kept: Array) -> None:
    from bids_conn.report.drawing import BLUE, GREY, ORANGE

    axes.set(
        title=f"Framewise displacement (mm); {(~kept).sum()} of {len(kept)} volumes censored",
        xlim=(-0.5, len(kept) - 0.5),
        xticks=(),
    )
    axes.bar(np.flatnonzero(~kept), 1, 1, color=ORANGE, alpha=0.5, transform=axes.get_xaxis_transform())
    if trace := about.get("FramewiseDisplacement"):
        axes.plot(np.array(trace, float), color=BLUE, linewidth=0.9)
    if threshold := about["Settings"].get("FramewiseDisplacementThreshold"):
        axes.axhline(threshold, color=GREY, linestyle="--", linewidth=0.8)
    axes.set_ylim(bottom=0)


def _show_carpet(axes: Any, series: Array, title: str, last: bool) -> None:
    import matplotlib

    from bids_conn.report.drawing import ORANGE

    axes.imshow(
        standardise(series).T,
        cmap=matplotlib.colormaps["gray"].with_extremes(bad=(ORANGE, 0.5)),
        vmin=-2.5,
        vmax=2.5,
        aspect="auto",
    )
    axes.set(title=title, ylabel="Region", yticks=(), **({"xlabel": "Volume"} if last else {"xticks": ()}))
