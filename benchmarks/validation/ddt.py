"""DDT on its paper's Table 1."""

import numpy as np

from benchmarks.tables import markdown, mean_se, met, replicate
from bids_conn import ddt, simulate

REPLICATES = 500
VARIANTS = ("authors-addt", "authors-eddt", "binomial", "permutation")
# (people a group, edges): the paper's aDDT and eDDT, then the target power of the last two variants.
TABLE_1 = {
    (20, 4): ("0.021 / 0.37", "0.046 / 0.46", (0.28, 0.60)),
    (20, 7): ("0.022 / 0.63", "0.047 / 0.77", (0.60, 0.83)),
    (20, 11): ("0.020 / 0.89", "0.046 / 0.89", (0.93, 0.97)),
    (40, 4): ("0.019 / 0.71", "0.046 / 0.89", (0.49, 0.96)),
}


def paper_table() -> str:
    rows = []
    for (n_people, n_edges), (addt, eddt, targets) in TABLE_1.items():
        outcomes = replicate(f"ddt {n_people} {n_edges}", REPLICATES, _study, n_people, n_edges)
        cells = [f"{mean_se(rate, 3)} / {mean_se(power)}" for rate, power in outcomes.transpose(1, 2, 0)]
        passed = (np.abs(outcomes[:, 2:, 1].mean(axis=0) - targets) <= 0.07).all()
        print(f"{n_people} people, {n_edges} edges: power within 0.07 of {targets}: {met(passed)}")
        rows.append([f"{n_people}, {n_edges}", addt, cells[0], eddt, *cells[1:]])
    header = [
        "People a group, edges",
        "Paper aDDT",
        "`authors-addt`",
        "Paper eDDT",
        "`authors-eddt`",
        "`binomial`",
        "`permutation`",
    ]
    return markdown(header, rows)


def _study(rng: np.random.Generator, n_people: int, n_edges: int) -> list[tuple[float, bool]]:
    study = simulate.ddt_study(n_edges, n_people=n_people, rng=rng)
    outcomes = []
    for variant in VARIANTS:
        result = ddt(study.data, study.design, inference=variant, global_adjustment=False, n_permutations=499, rng=rng)
        flagged = result.tables["regions"]["p"].to_numpy() <= 0.05
        outcomes.append((flagged[1:].mean(), flagged[0]))
    return outcomes
