"""Run a plan's methods, with the bounds and held-out effects of what they find."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bids_conn.errors import UnsuitableError, collected_warnings
from bids_conn.methods import answers
from bids_conn.methods.description import Method
from bids_conn.stats import bounds
from bids_conn.stats.edge_tests import Finished, Prepare, run_together
from bids_conn.stats.heldout import HeldOut
from bids_conn.stats.results import Result
from bids_conn.workflows.methods import Adjustment, Runner
from bids_conn.workflows.monitor import Monitor


@dataclass(frozen=True, eq=False)
class Outcomes:
    """``finished`` is by method, in the order asked for. ``warnings`` belong to no one method."""

    finished: dict[str, Finished[Result]] = field(default_factory=dict)
    calibrated: list[bounds.Bounds] = field(default_factory=list)
    held_out: dict[str, HeldOut] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def results(self) -> dict[str, Result]:
        return {name: one.outcome for name, one in self.finished.items() if isinstance(one.outcome, Result)}

    @property
    def refusals(self) -> dict[str, str]:
        return {name: str(one.outcome) for name, one in self.finished.items() if not isinstance(one.outcome, Result)}


def run_methods(runner: Runner, methods: Sequence[Method], monitor: Monitor, *, with_answers: bool = True) -> Outcomes:
    """SCCN goes first, so that a lack of memory or scratch space is said at once; then whatever is quick."""
    alone = [method for method in methods if method.takes != "edges"]
    parts = [_alone(runner, method, monitor) for method in alone if method.takes == "voxels"]
    parts += [_together(runner, *shared, monitor, with_answers) for shared in runner.by_model(methods).items()]
    parts += [_alone(runner, method, monitor) for method in alone if method.takes != "voxels"]
    finished = {name: one for part in parts for name, one in part.finished.items()}
    held_out = {name: one for part in parts for name, one in part.held_out.items()}
    calibrated = [one for part in parts for one in part.calibrated]
    if calibrated and "sparcd" in finished and isinstance(regional := finished["sparcd"].outcome, Result):
        answers.add_bounds(regional, calibrated[0])
    return Outcomes(
        {method.name: finished[method.name] for method in methods},
        calibrated,
        {method.name: held_out[method.name] for method in methods if method.name in held_out},
        list(dict.fromkeys(message for part in parts for message in part.warnings)),
    )


def _alone(runner: Runner, method: Method, monitor: Monitor) -> Outcomes:
    with monitor.stage(method.title) as workers:
        return _unless_named(runner, Outcomes({method.name: runner.run_alone(method, workers)}))


def _together(
    runner: Runner, adjustment: Adjustment, methods: list[Method], monitor: Monitor, with_answers: bool
) -> Outcomes:
    """One model, permuted once. It is as large as the data, and is let go before the next is made."""
    cohort, settings = runner.cohort, runner.settings
    prepares: list[Prepare[Any]] = [runner.prepare(method) for method in methods]
    prepares += [partial(bounds.prepare, alpha=settings.alpha)] if with_answers else []
    with collected_warnings() as notes, monitor.stage(", ".join(method.title for method in methods)) as workers:
        model = runner.edge_model(adjustment)
        finished = run_together(model, prepares, runner.n_permutations(methods[0]), settings.random_seed, workers)
        outcomes = Outcomes({method.name: one for method, one in zip(methods, finished, strict=False)}, warnings=notes)
        if with_answers and _unless_named(runner, outcomes).results:
            outcomes.calibrated.append(proven := finished[-1].get())
            for result in outcomes.results.values():
                answers.add_bounds(result, proven)
            strata = cohort.variables.strata
            sites = cohort.variables.values(strata, cohort.rows) if strata else None
            effects = answers.held_out_effects(model, outcomes.results.values(), sites=sites, rng=settings.random_seed)
            outcomes.held_out.update(effects)
    return outcomes


def _unless_named(runner: Runner, outcomes: Outcomes) -> Outcomes:
    """Only `all` may leave a method out."""
    for name, reason in outcomes.refusals.items():
        if name in runner.settings.method:
            raise UnsuitableError(reason)
    return outcomes
