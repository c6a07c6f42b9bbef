"""One BOLD run, from image to derivatives. Runs in a worker process."""

import hashlib
import json
import os
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_conn import __version__
from bids_conn.arrays import Array
from bids_conn.atlases.atlas import Atlas, Placement
from bids_conn.bids_names import bids_uri
from bids_conn.errors import BidsConnError, DataError, InputOutputError, collected_warnings, listing, warn
from bids_conn.inputs.confounds import Confounds, Strategy
from bids_conn.inputs.datasets import FORMAT_VERSION, PREPROCESSED, RAW
from bids_conn.inputs.discovery import PREPROC, BoldFile
from bids_conn.inputs.events import read_events
from bids_conn.inputs.files import check_readable
from bids_conn.inputs.images import ImageFile, VoxelGrid
from bids_conn.inputs.stamps import Stamp
from bids_conn.outputs.files import write_arrays, write_json, write_table
from bids_conn.outputs.runs import PROVENANCE, RunFiles
from bids_conn.signals.denoise import Denoiser, with_neighbours
from bids_conn.signals.parcels import Extraction, extract_grayordinates, extract_volumes
from bids_conn.signals.slices import Slices
from bids_conn.signals.voxels import Sampler, VoxelRegion
from bids_conn.workflows.settings import ParticipantSettings

DEFAULT_FD_THRESHOLD = 0.5
MIN_DEGREES_OF_FREEDOM = 10


@dataclass(frozen=True)
class Job:
    bold: BoldFile
    atlases: tuple[str, ...]
    raw: Path | None

    def uri(self, path: Path) -> str:
        """An input's BIDS URI. Either dataset may lie inside the other."""
        holders = [(len(root.parts), link, root) for link, root in self.links.items() if path.is_relative_to(root)]
        return bids_uri(*max(holders)[1:], path)

    @property
    def links(self) -> dict[str, Path]:
        return {PREPROCESSED: self.bold.root} | ({RAW: self.raw} if self.raw else {})


@dataclass(frozen=True)
class Outcome:
    """``status`` is done, skipped, excluded or failed."""

    run: str
    status: str
    message: str = ""
    exit_code: int = 0
    warnings: tuple[str, ...] = ()
    details: str = ""


@dataclass(frozen=True, eq=False)
class Extractor:
    settings: ParticipantSettings
    strategy: Strategy
    atlases: dict[str, dict[str | None, Atlas]]  # by name, then by the BOLD's space
    voxel_regions: list[VoxelRegion] = field(default_factory=list)

    @property
    def processing(self) -> dict[str, Any]:
        """Every setting that changes a series. The group level refuses to mix people who differ in these."""
        settings, denoises = self.settings, self.strategy.denoises
        return {
            "Denoise": self.strategy.label,
            "ConfoundColumns": list(self.strategy.columns),
            "HighPass": settings.high_pass,
            "LowPass": settings.low_pass or None,
            "FramewiseDisplacementThreshold": (
                DEFAULT_FD_THRESHOLD * denoises if settings.fd_thresh is None else settings.fd_thresh
            )
            or None,
            "DummyScans": ("auto" if denoises else 0) if settings.dummy_scans is None else settings.dummy_scans,
            "MinCoverage": settings.min_coverage,
            "MinTime": settings.min_time,
            "MaxCensored": settings.max_censored,
        } | ({"CensorNeighbours": list(settings.censor_neighbours)} if any(settings.censor_neighbours) else {})

    def __call__(self, job: Job) -> Outcome:
        name = job.bold.path.name
        try:
            with collected_warnings() as notes:
                status, message = self._process(job, notes)
            return Outcome(name, status, message, warnings=tuple(notes))
        except BidsConnError as error:
            return Outcome(name, "failed", str(error), error.exit_code)
        except OSError as error:
            return Outcome(name, "failed", f"{error.filename or name}: {error.strerror}.", InputOutputError.exit_code)
        except Exception as error:  # one run's surprise must not stop the others
            return Outcome(
                name,
                "failed",
                f"Unexpected {error!r}. Run with -v for details.",
                1,
                details=traceback.format_exc(),
            )

    def outputs(self, job: Job) -> dict[str, RunFiles]:
        return {
            name: RunFiles(self.settings.output_dir, job.bold.entities, name, self.strategy.label)
            for name in job.atlases
        }

    def unfinished(self, job: Job) -> list[RunFiles]:
        """After a failure: the outputs that do not reflect today's inputs and settings."""
        try:
            with collected_warnings():
                prints = self._fingerprints(job, _inputs(job), job.bold.metadata(job.raw))
        except (BidsConnError, OSError):
            prints = {}
        return [files for name, files in self.outputs(job).items() if not files.is_finished(prints.get(name, ""))]

    def _process(self, job: Job, notes: list[str]) -> tuple[str, str]:
        check_readable(job.bold.path)
        inputs, metadata = _inputs(job), job.bold.metadata(job.raw)
        prints = self._fingerprints(job, inputs, metadata)
        todo = {name: files for name, files in self.outputs(job).items() if not files.is_finished(prints[name])}
        if not todo:
            return "skipped", ""
        stamps = {job.uri(path): Stamp.of(path) for path in inputs}
        image = ImageFile(job.bold.path)
        denoiser, sidecar = self._denoiser(job, image.n_volumes, float(metadata["RepetitionTime"]))
        processing = self.processing | ({} if job.bold.description == PREPROC else {"Image": job.bold.description})
        sidecar |= {"StartTime": metadata["StartTime"], "Settings": processing, "Warnings": notes}
        if reason := self._exclusion(denoiser, sidecar["RepetitionTime"]):
            for name, files in todo.items():
                files.clear()
                files.finish(prints[name], files.write_exclusion(reason, sidecar), stamps)
            return "excluded", reason

        atlases = [self.atlases[name][job.bold.space] for name in todo]
        found, samplers, pictures = self._extract(job.bold, image, atlases, denoiser.kept)
        events = _events(job)
        for files in todo.values():
            files.clear()
        any_files = next(iter(todo.values()))
        shared = self._write_voxels(any_files, samplers, found.sampled, denoiser, sidecar) + _write_events(
            any_files, events
        )
        for atlas, means, coverage, picture in zip(atlases, found.means, found.coverage, pictures, strict=True):
            written = self._write_atlas(todo[atlas.name], atlas, job.bold, means, coverage, picture, denoiser, sidecar)
            todo[atlas.name].finish(prints[atlas.name], written + shared, stamps)
        return "done", ""

    def _fingerprints(self, job: Job, inputs: list[Path], metadata: dict[str, Any]) -> dict[str, str]:
        content = [
            __version__,
            FORMAT_VERSION,
            [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in inputs],
            [metadata["RepetitionTime"], metadata["StartTime"]],
            self.processing,
            sorted(self.settings.measures),
            [(region.name, region.checksum) for region in self.voxel_regions],
        ]
        atlases = {name: self.atlases[name][job.bold.space] for name in job.atlases}
        return {
            name: hashlib.sha256(json.dumps([content, atlas.checksum, atlas.modules]).encode()).hexdigest()
            for name, atlas in atlases.items()
        }

    def _denoiser(self, job: Job, n_volumes: int, tr: float) -> tuple[Denoiser, dict[str, Any]]:
        bold = job.bold
        threshold, dummies = self.processing["FramewiseDisplacementThreshold"], self.processing["DummyScans"]
        needed = self.strategy.denoises or threshold or dummies == "auto"
        confounds = Confounds(bold.confounds, n_volumes) if needed or os.path.lexists(bold.confounds) else None
        displacement = confounds.framewise_displacement if confounds else None
        steady = ~confounds.non_steady if confounds and dummies == "auto" else np.arange(n_volumes) >= dummies
        if threshold and displacement is None:
            raise DataError(
                f"{bold.confounds} has no column 'framewise_displacement'. Turn censoring off with --fd-thresh 0."
            )
        kept = steady
        if threshold and displacement is not None:
            kept = steady & ~with_neighbours(displacement > threshold, *(self.settings.censor_neighbours or (0, 0)))
        columns = confounds.regressors(self.strategy, self.settings.high_pass is not None, kept) if confounds else {}
        denoiser = Denoiser.of(
            kept,
            tr,
            columns.values(),
            detrend=self.strategy.denoises,
            high_pass=self.settings.high_pass,
            low_pass=self.settings.low_pass,
        )
        measured = np.empty(0) if displacement is None else displacement[steady & np.isfinite(displacement)]
        return denoiser, {
            "RepetitionTime": tr,
            "Sources": [job.uri(path) for path in (bold.path, bold.mask, confounds and confounds.path) if path],
            "Confounds": list(columns),
            "DegreesOfFreedom": denoiser.degrees_of_freedom,
            "CensoredVolumes": np.flatnonzero(~kept),
            "MeanFramewiseDisplacement": measured.mean() if len(measured) else None,
            "FramewiseDisplacement": None if displacement is None else displacement.round(5),
        }

    def _exclusion(self, denoiser: Denoiser, tr: float) -> str | None:
        n_kept, n_volumes = int(denoiser.kept.sum()), len(denoiser.kept)
        if n_volumes - n_kept > self.settings.max_censored * n_volumes:
            return (
                f"{n_volumes - n_kept} of {n_volumes} volumes are censored, more than --max-censored "
                f"{self.settings.max_censored:g}"
            )
        if n_kept * tr < self.settings.min_time:
            return f"{n_kept * tr:g} s remain after censoring, less than --min-time {self.settings.min_time:g}"
        if denoiser.degrees_of_freedom < MIN_DEGREES_OF_FREEDOM:
            return (
                f"denoising {n_kept} kept volumes of {n_volumes} leaves {max(denoiser.degrees_of_freedom, 0)} degrees "
                f"of freedom; {MIN_DEGREES_OF_FREEDOM} are needed"
            )
        return None

    def _extract(
        self, bold: BoldFile, image: ImageFile, atlases: list[Atlas], kept: Array
    ) -> tuple[Extraction, list[Sampler], list[dict[str, Array]]]:
        if image.is_cifti:
            placements = [atlas.on_grayordinates(image.cifti_axis(1), bold.path) for atlas in atlases]
            return extract_grayordinates(image, placements, kept), [], [{} for _ in atlases]
        grid = image.grid
        mask = _mask(bold, grid)
        placements = [_placement(atlas, grid) for atlas in atlases]
        samplers = [Sampler(region, grid, mask) for region in self.voxel_regions]
        sampled = np.concatenate([np.empty(0, int), *(sampler.sources for sampler in samplers)])
        slices = Slices(grid)
        found = extract_volumes(image, placements, mask, kept, sampled, slices.voxels)
        pictures = [slices.pictures(found.averaged, placement.regions) for placement in placements]
        return found, samplers, pictures

    def _write_atlas(
        self,
        files: RunFiles,
        atlas: Atlas,
        bold: BoldFile,
        means: Array,
        coverage: Array,
        picture: dict[str, Array],
        denoiser: Denoiser,
        sidecar: dict[str, Any],
    ) -> list[Path]:
        from bids_conn.report.participant import draw_run

        lost = (coverage < self.settings.min_coverage) | (coverage == 0)
        if lost.all():
            raise DataError(
                f"No region of {atlas.name} is covered by {bold.path}. "
                "Check the image's space and mask, or lower --min-coverage."
            )
        if lost.any():
            warn(f"{atlas.name}: too little coverage, so n/a: {listing(np.array(atlas.names)[lost], 8)}.")
        series = denoiser(np.where(lost, 0, means))
        series[:, lost] = means[:, lost] = np.nan
        about = {
            "Name": atlas.name,
            "Template": atlas.template,
            "Checksum": atlas.checksum,
            "ResampledBetweenTemplates": atlas.template != bold.space,
        } | {key: atlas.description[key] for key in ("License", "ReferencesAndLinks") if key in atlas.description}
        write_arrays(files.quality, {"raw": means.astype(np.float32)} | picture)
        own = sidecar | {"Atlas": about, "MissingRegions": np.array(atlas.names)[lost]}
        written = files.write_series(
            series, atlas.table.assign(coverage=coverage.round(6)), self.settings.measures, own
        )
        draw_run(files)
        return [*written, files.coverage, files.quality]

    def _write_voxels(
        self,
        files: RunFiles,
        samplers: list[Sampler],
        sampled: Array,
        denoiser: Denoiser,
        sidecar: dict[str, Any],
    ) -> list[Path]:
        written, start = [], 0
        for region, sampler in zip(self.voxel_regions, samplers, strict=False):
            series = sampler.series(sampled[:, start : start + len(sampler.sources)])
            start += len(sampler.sources)
            missing = ~np.isfinite(series[denoiser.kept]).all(axis=0)
            cleaned = denoiser(np.where(missing, 0, series)).astype(np.float32)
            cleaned[:, missing] = np.nan
            arrays = {
                "series": cleaned,
                "voxels": region.voxels,
                "affine": region.grid.affine,
                "shape": np.array(region.grid.shape),
            }
            about = {
                "Region": region.name,
                "Atlas": region.atlas,
                "Checksum": region.checksum,
                "MissingVoxels": missing.sum(),
            }
            write_arrays(files.voxels(region.label), arrays, compress=False)
            write_json(
                files.voxels(region.label, ".json"),
                about | {key: sidecar[key] for key in ("Settings", "CensoredVolumes")} | PROVENANCE,
            )
            written += [files.voxels(region.label), files.voxels(region.label, ".json")]
        return written


_placements: dict[tuple[str, tuple[int, ...], bytes], Placement] = {}


def _placement(atlas: Atlas, grid: VoxelGrid) -> Placement:
    """Most runs of a study share one grid."""
    key = (atlas.checksum, grid.shape, grid.affine.tobytes())
    if (placement := _placements.get(key)) is None:
        if len(_placements) > 16:
            _placements.clear()
        placement = _placements[key] = atlas.on_grid(grid)
    return placement


def _mask(bold: BoldFile, grid: VoxelGrid) -> Array:
    if bold.mask is None:
        warn("There is no brain mask beside the BOLD image, so every voxel of a region was used.")
        return np.ones(np.prod(grid.shape), bool)
    image = ImageFile(bold.mask)
    return image.grid.resample_labels((image.single_volume() > 0).astype(np.uint8), grid).ravel(order="F") > 0


def _inputs(job: Job) -> list[Path]:
    """Every file that the outputs depend on, the image first."""
    bold = job.bold
    paths = [
        bold.path,
        bold.mask,
        bold.confounds,
        bold.confounds.with_suffix(".json"),
        *bold.sidecars,
        _events_path(job),
    ]
    return [path for path in paths if path and path.is_file()]


def _events_path(job: Job) -> Path | None:
    try:
        return job.bold.events(job.raw)
    except BidsConnError as error:
        warn(f"Events were not copied: {error}")
        return None


def _events(job: Job) -> pd.DataFrame | None:
    """Unreadable events do not spoil the series; a task contrast will say that they are missing."""
    try:
        return read_events(path) if (path := _events_path(job)) else None
    except BidsConnError as error:
        warn(f"Events were not copied: {error}")
        return None


def _write_events(files: RunFiles, events: pd.DataFrame | None) -> list[Path]:
    if events is None:
        files.drop_events()
        return []
    write_table(files.events, events)
    return [files.events]
