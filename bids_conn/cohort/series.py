"""A cohort's time series, in the forms that SpARCD and PPI take, and what is known of a run before it starts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bids_conn import limits
from bids_conn.arrays import Array, kept_volumes, standardise
from bids_conn.cohort.assembly import Cohort
from bids_conn.cohort.people import Observation, Run, distinct_runs
from bids_conn.cohort.tasks import Block
from bids_conn.errors import DataError, UnsuitableError, UsageError, listing, suggestion, warn
from bids_conn.inputs.cells import level_key
from bids_conn.methods.sparcd import SparcdOptions
from bids_conn.methods.sparcd.layout import check_design, warn_of_missing
from bids_conn.signals import evoked
from bids_conn.stats.design import Design

_COSTLY_CROP = 0.8


def sparcd_series(cohort: Cohort, rows: Sequence[Observation], design: Design) -> tuple[list[Array], Design]:
    """Each row's runs or blocks joined; or, where blocks can be permuted, a row for each, with its own design."""
    (n_rows, length), own_design = _sparcd_layout(cohort, rows, design)
    limits.check_memory(4 * n_rows * length * len(cohort.regions.names), "SpARCD's copy of the series")
    if not cohort.contrast.is_blocks:
        return [_joined([run.series for run in row.runs], length) for row in rows], design
    n_blocks, block_length = _block_shape(rows)
    blocks = [[(run, volumes[:block_length]) for run, volumes in row.blocks[:n_blocks]] for row in rows]
    if own_design is design:
        return _evenly_cleaned(cohort, rows, blocks), design
    in_order = (blocks[row][block] for row, block in _in_time_order(rows, design, n_blocks))
    return [run.series[volumes] for run, volumes in in_order], own_design


def ppi_arguments(cohort: Cohort, asked: Sequence[str]) -> dict[str, Any]:
    """The runs that have every compared condition, with their regressors and their people's design."""
    runs, design, modelled = _ppi_layout(cohort, asked)
    return {
        "series": [run.series for run in runs],
        "regressors": [run.timing.regressors(sorted(modelled.values())) for run in runs if run.timing],
        "contrast": cohort.contrast.levels,
        "person": [f"sub-{run.scan.subject}" for run in runs],
        "design": design,
        "conditions": [modelled[level_key(name)] for name in asked],
        "remove_evoked": False,  # --task-regression has settled that
    }


def foresee(name: str, cohort: Cohort, options: Mapping[str, Any], n_permutations: int | None, alpha: float) -> float:
    """Give the warnings and refusals that a method would, and its rough time in seconds of one core."""
    n_regions, n_rows = len(cohort.regions.names), len(cohort.rows)
    if name == "sparcd":
        return _foresee_sparcd(cohort, SparcdOptions(**options), n_permutations, alpha)
    if name == "ppi":
        from bids_conn.methods.ppi.analysis import N_PERMUTATIONS, check_memory, seed_positions

        runs, design, _ = _ppi_layout(cohort, options.get("conditions", ()))
        n_seeds = len(seed_positions(options.get("seeds", ()), cohort.regions.names))
        check_memory(design, n_seeds * n_regions)
        fitting = 4e-7 * n_seeds * sum(run.n_kept for run in runs)
        return 2 + fitting + (n_permutations or N_PERMUTATIONS) * n_seeds * n_regions * (2e-9 + 3e-11 * n_rows)
    if name == "hotnet":
        return 2e-8 * n_regions**2 * ((n_permutations or 1000) + 5 * n_rows)
    fits = (20 if options.get("nu", "auto") == "auto" else 1) * (1 + n_rows * options.get("per_person", False))
    return 1e-7 * n_regions**3 * fits


def _foresee_sparcd(cohort: Cohort, options: SparcdOptions, n_permutations: int | None, alpha: float) -> float:
    from bids_conn.methods.sparcd import analysis, graphs
    from bids_conn.methods.sparcd.relabelling import Relabelling

    assert cohort.design is not None
    (n_rows, length), design = _sparcd_layout(cohort, cohort.rows, cohort.design)
    complete, count = cohort.regions.complete, n_permutations or analysis.N_PERMUTATIONS
    n_regions = int(complete.sum())
    warn_of_missing(np.array(cohort.regions.names)[~complete])
    analysis.check_size(design, options, (n_rows, length, n_regions), count)
    relabelling = Relabelling.of(design, count, 0)
    relabelling.warn_if_too_few(alpha, n_regions)
    pairs = [len(np.unique(design.people[design.values == side])) ** 2 / 2 for side in (0, 1)]
    n_parts = n_rows // (2 * design.n_people) if design.is_within else 1
    multiplied = min(pairs) if graphs.takes_shortcut(n_rows, n_regions, n_parts) else sum(pairs)
    eigenvectors = (3e-4 + 1.5e-7 * n_regions**2 + 8e-10 * n_regions**3) * (3 if options.k == "published" else 1)
    each = eigenvectors + n_regions * (1.1e-11 * n_regions * multiplied + 3.3e-10 * n_parts * sum(pairs))
    return n_rows * n_regions * (1.4e-8 * n_rows + 6e-8 * length) + each * len(relabelling.draws)


def _sparcd_layout(cohort: Cohort, rows: Sequence[Observation], design: Design) -> tuple[tuple[int, int], Design]:
    """The number of series and their length, with their design."""
    check_design(design)
    times: dict[int, set[float | None]] = {}
    for row, block in zip(rows, design.blocks, strict=True):
        times.setdefault(block, set()).update(scan.tr and round(scan.tr, 2) for scan in row.scans)
    if mixed := next((own for own in times.values() if len(own) > 1), None):
        raise UnsuitableError(
            "SpARCD compares series time point by time point, but the repetition times differ "
            f"({listing(sorted(map(str, mixed)))} s). Make the sites --strata, or --select one."
        )
    if not cohort.contrast.is_blocks:
        lengths = [sum(run.stored.shape[0] for run in row.runs) for row in rows]
        _warn_of_crop(lengths, rows, "volumes")
        return (len(rows), min(lengths)), design
    if design.linear_model().moving.size:
        raise UnsuitableError("SpARCD cannot adjust for covariates that change between paired conditions.")
    n_blocks, length = _block_shape(rows)
    _warn_of_crop([len(row.blocks) for row in rows], rows, "blocks a condition")
    _warn_of_crop([min(len(volumes) for _, volumes in row.blocks[:n_blocks]) for row in rows], rows, "volumes a block")
    blocks = (block for row in rows for block in row.blocks[:n_blocks])
    if short := [run.scan.name for run, volumes in blocks if kept_volumes(run.series[volumes[:length]]).sum() < 2]:
        raise UnsuitableError(
            f"Cut to {length} volumes, a block of {listing(dict.fromkeys(short))} is all but wholly censored. "
            "Leave out that run."
        )
    if cohort.task_regression == "fir":
        # Less their mean response, a condition's blocks depend on each other, so they can only move together.
        return (len(rows), n_blocks * length), design
    owners = [row for row, _ in _in_time_order(rows, design, n_blocks)]
    families = None if design.families is None else design.families[owners]
    return (len(owners), length), Design.within(design.blocks[owners], design.values[owners], families=families)


def _block_shape(rows: Sequence[Observation]) -> tuple[int, int]:
    n_blocks = min(len(row.blocks) for row in rows)
    return n_blocks, min(len(volumes) for row in rows for _, volumes in row.blocks[:n_blocks])


def _in_time_order(rows: Sequence[Observation], design: Design, n_blocks: int) -> list[tuple[int, int]]:
    """The positions of each block's row and of the block in it, so that a permutation joins them as the labels do."""
    places = sorted(
        (design.blocks[position], row.runs.index(run), volumes[0], position, block)
        for position, row in enumerate(rows)
        for block, (run, volumes) in enumerate(row.blocks[:n_blocks])
    )
    return [place[3:] for place in places]


def _evenly_cleaned(cohort: Cohort, rows: Sequence[Observation], blocks: Sequence[Sequence[Block]]) -> list[Array]:
    """Each row's blocks joined, with the evoked response put back and removed in the same way from every condition.

    A model of the whole run takes more from one condition than from another, which SpARCD would find.
    """
    runs = distinct_runs(rows)
    timings = {run: run.timing for run in runs if run.timing}
    schedule = dict(zip(timings, evoked.schedules(list(timings.values())), strict=True))
    tested = cohort.regions.tested[np.asarray(cohort.regions.table["selected"], bool)]
    joined = []
    for own in blocks:
        whole = np.array([run.series[volumes] + _response(run)[volumes][:, tested] for run, volumes in own])
        joined.append(_joined(list(evoked.without_mean_block(whole)), whole.shape[0] * whole.shape[1]))
    codes = [(row.side, *(schedule[run] for run, _ in own)) for row, own in zip(rows, blocks, strict=True)]
    evoked.remove_shared(joined, codes, [row.subject for row in rows])
    return joined


def _response(run: Run) -> Array:
    assert run.timing is not None
    assert run.timing.response is not None
    return run.timing.response


def _joined(parts: Sequence[Array], length: int) -> Array:
    """A region that any part lacks is missing from the whole."""
    joined = np.concatenate([standardise(part) for part in parts])
    joined[:, np.isnan(joined[kept_volumes(joined)]).any(axis=0)] = np.nan
    return joined[:length].astype(np.float32)


def _ppi_layout(cohort: Cohort, asked: Sequence[str]) -> tuple[list[Run], Design, dict[str, str]]:
    """The runs, their people's design, and the modelled trial types by `level_key`."""
    assert cohort.design is not None
    compared, every = cohort.contrast.levels, distinct_runs(cohort.rows)
    timings = {run: run.timing for run in every if run.timing and all(map(run.timing.has, compared))}
    people = {run.scan.subject for run in timings}
    if len(people) < 2:
        which = "both conditions" if len(compared) == 2 else "all the compared conditions"
        raise UnsuitableError(f"PPI needs runs that hold {which}, from at least 2 people.")
    design, rows = cohort.design, np.flatnonzero([row.subject in people for row in cohort.rows])
    if len(rows) < len(design):
        lacking = dict.fromkeys(f"sub-{row.subject}" for row in cohort.rows if row.subject not in people)
        warn(f"PPI leaves out {listing(lacking, 8)}, who have no run with every compared condition.")
        try:
            design = design.subset(rows)
        except DataError as error:
            raise UnsuitableError(f"PPI can use only people who have a run with every condition. {error}") from None
    distinct = {tuple(timing.spans.items()): timing for timing in timings.values()}.values()
    present = {level_key(name): name for timing in distinct for name in timing.trial_types}
    for name in asked:
        if level_key(name) not in present:
            raise UsageError(
                f"--ppi-conditions: no run has the trial_type '{name}'.{suggestion(name, present.values())}"
            )
    others = asked or [name for timing in distinct for name in timing.task_conditions(compared)]
    modelled = {level_key(name): name for name in [*sorted(others, reverse=True), *compared]}
    if left := sorted(name for key, name in present.items() if key not in modelled):
        warn(
            f"PPI leaves these trial types in its baseline: {listing(left)}. "
            "To model them, list them in --ppi-conditions."
        )
    return list(timings), design, modelled


def _warn_of_crop(lengths: Sequence[int], rows: Sequence[Observation], what: str) -> None:
    shortest, typical = min(lengths), float(np.median(lengths))
    if shortest < _COSTLY_CROP * typical:
        short = (row for row, length in zip(rows, lengths, strict=True) if length == shortest)
        people = listing(dict.fromkeys(f"sub-{row.subject}" for row in short), 5)
        warn(
            f"SpARCD crops everyone to {shortest} {what} because of {people}; most have {typical:g}. "
            "Consider leaving them out."
        )
