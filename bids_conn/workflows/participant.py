"""The participant level: fMRIPrep's BOLD runs become denoised regional time series."""

import os
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from bids_conn.atlases.atlas import Atlas
from bids_conn.atlases.choice import atlas_sources, choose_atlas
from bids_conn.errors import (
    BidsConnError,
    DataError,
    MissingInputError,
    NoMatchError,
    UsageError,
    collected_warnings,
    listing,
    warn,
)
from bids_conn.inputs.confounds import load_strategy
from bids_conn.inputs.datasets import description_of, find_fmriprep, find_raw
from bids_conn.inputs.discovery import BoldFile, best_version, by_run, find_bold
from bids_conn.inputs.folders import subject_labels
from bids_conn.inputs.images import ImageFile, VoxelGrid
from bids_conn.inputs.participants import IdTable, participant_rows
from bids_conn.inputs.selection import Selection
from bids_conn.outputs.dataset import (
    check_output,
    check_outside,
    lists_participants,
    merge_participants,
    start_dataset,
    write_atlas,
)
from bids_conn.outputs.files import write_table
from bids_conn.report.methods_text import write_participant_citation
from bids_conn.report.participant import redraw_runs, write_participant_page
from bids_conn.signals.voxels import VoxelRegion, voxel_regions
from bids_conn.workflows.extraction import Extractor, Job, Outcome
from bids_conn.workflows.monitor import Monitor, log
from bids_conn.workflows.settings import ParticipantSettings

_MB_PER_WORKER = 600


def run_participant(settings: ParticipantSettings, monitor: Monitor) -> list[Outcome]:
    """Process every selected run. A failure stops no other run, but is raised at the end."""
    settings = replace(settings, bids_dir=settings.bids_dir.absolute(), output_dir=settings.output_dir.absolute())
    if settings.reports_only:
        _rebuild_pages(settings.output_dir, settings.selection())
        return []
    if settings.high_pass and settings.low_pass and settings.high_pass >= settings.low_pass:
        raise UsageError(
            f"--high-pass {settings.high_pass:g} must be below --low-pass {settings.low_pass:g}; both are in Hz."
        )
    with collected_warnings(log=True):
        strategy, selection = load_strategy(settings.denoise), settings.selection()
        sources = atlas_sources(settings.atlases)
        root = find_fmriprep(settings.bids_dir, settings.derivatives).absolute()
        files = find_bold(root, selection)
        raw = find_raw(settings.bids_dir, root, files[0].entities["sub"])
        log.info("Reading %s%s", root, f", with tables and events from {raw}" if raw else "")
        check_outside(settings.output_dir, [root, raw])
        check_output(settings.output_dir)
        present = {(bold.space, bold.is_cifti) for bold in files}
        chosen = [choose_atlas(forms, present, selection.space) for forms in sources.values()]
        jobs, outcomes = _jobs(files, chosen, raw)
        atlases = {atlas.name: atlas for atlas, _ in chosen}
        extractor = Extractor(settings, strategy, atlases, _voxel_regions(settings, atlases, jobs))
        subjects = list(dict.fromkeys(bold.entities["sub"] for bold in files))
        start_dataset(settings.output_dir, simulated=bool(description_of(root).get("Simulated")))
        _copy_tables(settings.output_dir, root, raw, subjects)
        for atlas, space in chosen:
            write_atlas(settings.output_dir, atlas)
            if atlas.template != space:
                warn(f"{atlas.name} is in {atlas.template}; it is resampled by coordinates onto BOLD in {space}.")

    with monitor.stage("Runs") as workers:
        most = max((settings.mem_mb or 0) // _MB_PER_WORKER, 1) if settings.mem_mb else workers.n
        outcomes += replace(workers, n=min(workers.n, most)).map_jobs(extractor, jobs, _died)
    failures = defaultdict(list)
    for outcome in outcomes:
        if outcome.status == "failed":
            failures[outcome.run.split("_")[0]].append(f"{outcome.run}: {outcome.message}")
    try:
        for subject in subjects:
            write_participant_page(settings.output_dir, subject, failures[f"sub-{subject}"])
        write_participant_citation(settings.output_dir, extractor.processing, list(atlases))
    finally:
        _report(outcomes)
    return outcomes


def _jobs(files: list[BoldFile], chosen: list[tuple[Atlas, str]], raw: Path | None) -> tuple[list[Job], list[Outcome]]:
    """One job per BOLD file, with all the atlases that use it."""
    atlases_of, failures = defaultdict(list), []
    for run, versions in by_run(files).items():
        for atlas, space in chosen:
            if bold := best_version(versions, space, atlas.grid is None):
                atlases_of[bold].append(atlas.name)
            else:
                present = listing(sorted({one.space or "native" for one in versions}))
                message = (
                    f"No BOLD in {space} for {atlas.name}. Spaces present: {present}. "
                    "Choose one that all runs have with --space."
                )
                failures.append(Outcome(run, "failed", message, MissingInputError.exit_code))
    return [Job(bold, tuple(names), raw) for bold, names in atlases_of.items()], failures


def _voxel_regions(settings: ParticipantSettings, atlases: dict[str, Atlas], jobs: list[Job]) -> list[VoxelRegion]:
    if not settings.voxel_regions:
        return []
    volumes = [job.bold for job in jobs if not job.bold.is_cifti]
    if not volumes:
        raise UsageError("--voxel-regions needs volumetric BOLD. Add a volumetric atlas to --atlases.")
    grid = ImageFile(settings.voxel_grid).grid if settings.voxel_grid else _first_grid(volumes[0])
    return voxel_regions(settings.voxel_regions, list(atlases.values()), grid)


def _first_grid(like: BoldFile) -> VoxelGrid:
    """The grid of the dataset's first readable run in this space: the same whichever people a job is given."""
    ending = "space-" + like.name.partition("_space-")[2] + "_desc-preproc_bold.nii*"
    for subject in subject_labels(like.root):
        for path in sorted((like.root / f"sub-{subject}").glob(f"**/func/*_{ending}")):
            try:
                return ImageFile(path).grid
            except BidsConnError:
                continue
    return ImageFile(like.path).grid


def _copy_tables(output: Path, root: Path, raw: Path | None, subjects: list[str]) -> None:
    """A job that writes the participants table writes all of it, so that jobs running at once agree on it."""
    table = _optional_table([folder / "participants.tsv" for folder in (raw, root) if folder], "sub")
    rows = participant_rows(table, subjects)
    if not lists_participants(output, rows, table.table.path if table else None):
        merge_participants(output, participant_rows(table, subject_labels(root)))
    for label in subjects:
        folder, name = output / f"sub-{label}", f"sub-{label}"
        if table:
            write_table(folder / "log" / f"{name}_participant.tsv", rows[rows["participant_id"] == name])
        if sessions := _optional_table([one / name / f"{name}_sessions.tsv" for one in (raw, root) if one], "ses"):
            write_table(
                folder / f"{name}_sessions.tsv",
                sessions.frame([one.removeprefix("ses-") for one in sessions.ids]),
            )


def _optional_table(candidates: list[Path], prefix: str) -> IdTable | None:
    """The series do not depend on these tables, so a faulty one is only reported here."""
    for path in filter(os.path.lexists, candidates):
        try:
            return IdTable.read(path, prefix=prefix)
        except (DataError, MissingInputError) as error:
            warn(f"A table was not copied: {error}")
    return None


def _died(job: Job) -> Outcome:
    message = "Its worker process died, most likely for lack of memory. Give the job more, or lower --nprocs."
    return Outcome(job.bold.path.name, "failed", message, 1)


def _report(outcomes: list[Outcome]) -> None:
    runs_with = defaultdict(list)
    for outcome in outcomes:
        for message in outcome.warnings:
            runs_with[message].append(outcome.run)
        if outcome.status == "excluded":
            log.warning("Excluded %s: %s.", outcome.run, outcome.message)
        if outcome.details:
            log.debug("%s", outcome.details)
    for message, runs in runs_with.items():
        log.warning("%s (%s)", message, listing(runs, 1))
    counts = Counter(outcome.status for outcome in outcomes)
    log.info(
        "Runs: %d done, %d skipped as up to date, %d excluded, %d failed.",
        *(counts[one] for one in ("done", "skipped", "excluded", "failed")),
    )
    if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
        error = BidsConnError(
            f"{len(failed)} of {len(outcomes)} runs failed:"
            + "".join(f"\n- {one.run}: {one.message}" for one in failed)
        )
        error.exit_code = failed[0].exit_code
        raise error


def _rebuild_pages(output: Path, selection: Selection) -> None:
    subjects = selection.subjects_in(output) if output.is_dir() else []
    if not subjects:
        raise NoMatchError(
            f"{output} holds no participant's derivatives. Run the participant level without --reports-only first."
        )
    check_output(output)
    for subject in subjects:
        redraw_runs(output, subject)
        write_participant_page(output, subject, [])
