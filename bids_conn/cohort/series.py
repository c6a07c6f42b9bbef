"""A cohort's time series, in the forms that SpARCD and PPI take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_conn.arrays import Array, kept_volumes, standardise
from bids_conn.cohort.assembly import Cohort
from bids_conn.cohort.people import Observation, distinct_runs
from bids_conn.errors import UnsuitableError, UsageError, listing, suggestion, warn
from bids_conn.inputs.cells import level_key
from bids_conn.stats.design import Design

_COSTLY_CROP = 0.8


def sparcd_series(cohort: Cohort, rows: Sequence[Observation], design: Design) -> tuple[list[Array], Design]:
    """Each row's runs joined; for a task contrast, one row per block instead, with its own design."""
    for block in np.unique(design.blocks):
        times = {scan.tr for row, own in zip(rows, design.blocks, strict=True) if own == block for scan in row.scans}
        if len({tr and round(tr, 2) for tr in times}) > 1:
            raise UnsuitableError(
                "SpARCD compares series time point by time point, but the repetition times differ "
                f"({listing(sorted(map(str, times)))} s). Make the sites --strata, or --select one."
            )
    if not cohort.contrast.is_blocks:
        series = [np.concatenate([standardise(run.series) for run in row.runs]) for row in rows]
        _warn_of_crop([len(one) for one in series], rows, "volumes")
        return series, design
    if design.linear_model().moving.size:
        raise UnsuitableError("SpARCD cannot adjust for covariates that change between paired conditions.")
    n_blocks = min(len(row.blocks) for row in rows)
    _warn_of_crop([len(row.blocks) for row in rows], rows, "blocks a condition")
    # In time order, so that a permutation joins blocks as the real labelling does.
    blocks = sorted(
        (
            (person, row.runs.index(run), volumes[0], value, run, volumes, row)
            for row, person, value in zip(rows, design.blocks, design.values, strict=True)
            for run, volumes in row.blocks[:n_blocks]
        ),
        key=lambda block: block[:3],
    )
    person, _, _, is_first, runs, volumes, owners = zip(*blocks, strict=True)
    _warn_of_crop(list(map(len, volumes)), owners, "volumes a block")
    length = min(map(len, volumes))
    series = [run.series[own[:length]] for run, own in zip(runs, volumes, strict=True)]
    if short := [run.scan.name for run, one in zip(runs, series, strict=True) if kept_volumes(one).sum() < 2]:
        raise UnsuitableError(
            f"Cut to {length} volumes, a block of {listing(dict.fromkeys(short))} is all but wholly censored. "
            "Leave out that run."
        )
    return series, Design.within(person, is_first)


def ppi_arguments(cohort: Cohort, asked: Sequence[str]) -> dict[str, Any]:
    """The runs that have both conditions, with their regressors."""
    assert cohort.design is not None
    if cohort.design.linear_model().moving.size:
        raise UnsuitableError("PPI cannot adjust for covariates that change between the conditions.")
    compared = cohort.contrast.levels
    runs = [
        (run, run.timing)
        for run in distinct_runs(cohort.rows)
        if run.timing and all(len(run.timing.of_type(one)) for one in compared)
    ]
    if len({run.scan.subject for run, _ in runs}) < 2:
        raise UnsuitableError("PPI needs runs that hold both conditions, from at least 2 people.")
    present = {level_key(name): name for _, timing in runs for name in timing.trial_types}
    for name in asked:
        if level_key(name) not in present:
            raise UsageError(
                f"--ppi-conditions: no run has the trial_type '{name}'.{suggestion(name, present.values())}"
            )
    others = asked or [name for _, timing in runs for name in timing.task_conditions(compared)]
    modelled = {level_key(name): name for name in [*sorted(others, reverse=True), *compared]}
    if left := sorted(name for key, name in present.items() if key not in modelled):
        warn(
            f"PPI leaves these trial types in its baseline: {listing(left)}. "
            "To model them, list them in --ppi-conditions."
        )
    return {
        "series": [run.series for run, _ in runs],
        "regressors": [timing.regressors(sorted(modelled.values())) for _, timing in runs],
        "contrast": compared,
        "remove_evoked": False,
        "person": [f"sub-{run.scan.subject}" for run, _ in runs],
        "conditions": [modelled[level_key(name)] for name in asked],
    }


def _warn_of_crop(lengths: Sequence[int], rows: Sequence[Observation], what: str) -> None:
    shortest, typical = min(lengths), float(np.median(lengths))
    if shortest < _COSTLY_CROP * typical:
        people = listing(
            dict.fromkeys(
                f"sub-{row.subject}" for row, length in zip(rows, lengths, strict=True) if length == shortest
            ),
            5,
        )
        warn(
            f"SpARCD crops everyone to {shortest} {what} because of {people}; most have {typical:g}. "
            "Consider leaving them out."
        )
