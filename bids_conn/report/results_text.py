"""A results paragraph, from an analysis's written files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_conn.atlases.anatomy import is_grey_matter
from bids_conn.atlases.wording import readable_name
from bids_conn.errors import counted
from bids_conn.methods import METHODS
from bids_conn.outputs.analysis import result_path
from bids_conn.outputs.files import write_text
from bids_conn.outputs.findings import strongest_first
from bids_conn.outputs.record import Analysis, AtlasRecord, MethodRecord
from bids_conn.report.design_text import comparison, effect_meaning, level_names
from bids_conn.report.stored import read_written_table
from bids_conn.report.words import joined, number_text, p_clause
from bids_conn.stats.results import significant_rows, split_names

RESULTS = "RESULTS.md"
_MOST_DESCRIBED = 3
_MOST_NAMED = 10
_CLAIM_TABLES = {"cnbs": "modules"}

Row = dict[Any, Any]


def write_results_text(folder: Path, analysis: Analysis) -> str:
    write_text(folder / RESULTS, "\n\n".join(results_text(folder, analysis)) + "\n")
    return RESULTS


def results_text(folder: Path, analysis: Analysis) -> list[str]:
    """Plain paragraphs: the overall answer, then one for each atlas."""
    paragraphs = [_overall(analysis)]
    for atlas in analysis.atlases:
        where = f"In the {atlas.atlas} atlas, w" if len(analysis.atlases) > 1 else "W"
        if atlas.design.kind == "none":
            sentences = [f"{where}e described {counted(atlas.people, 'person', 'people')} in {atlas.regions} regions."]
        else:
            sentences = [f"{where}e tested {comparison(atlas)}."]
            sentences += [f"Effects are {meaning}."] if (meaning := effect_meaning(atlas)) else []
        paragraphs.append(" ".join([*sentences, *_atlas_sentences(folder, atlas, analysis.alpha)]))
    return list(filter(None, paragraphs))


def _overall(analysis: Analysis) -> str:
    simulated = "The data were simulated. " * analysis.simulated
    tests = [entry for atlas in analysis.atlases for entry in atlas.methods if entry.omnibus_p is not None]
    if analysis.overall_p is None or len(tests) < 2:
        return simulated.strip()
    p = p_clause(analysis.overall_p)
    if analysis.overall_p <= analysis.alpha:
        return f"{simulated}Allowing for all {len(tests)} tests, there was evidence of an effect (overall {p})."
    return (
        f"{simulated}Allowing for all {len(tests)} tests, there was no clear evidence of an effect (overall {p}), so "
        "any single method's finding may be due to chance."
    )


def _atlas_sentences(folder: Path, atlas: AtlasRecord, alpha: float) -> Iterator[str]:
    def table(description: str, name: str) -> pd.DataFrame:
        return read_written_table(result_path(folder, atlas.atlas, description, f"{name}.tsv"))

    held_out = table("heldout", "effects").set_index("method") if "effects" in atlas.held_out else pd.DataFrame()
    empty = []
    for entry in atlas.methods:
        method = METHODS[entry.method]
        kind = "networks" if entry.estimate else _CLAIM_TABLES.get(entry.method, entry.tables[0])
        claims = table(entry.method, kind)
        if entry.estimate:
            yield f"{method.title} estimated {counted(len(claims), *method.finds)}, with no test."
        elif (found := strongest_first(significant_rows(claims))).empty:
            lowest = claims["p_adjusted"].min()
            empty.append(method.title + ("" if pd.isna(lowest) else f" (lowest corrected {p_clause(lowest)})"))
        else:
            yield _findings(entry, kind, found)
            if "pairwise" in entry.tables:
                yield _pairs(atlas, table(entry.method, "pairwise"))
            if entry.method in held_out.index and pd.notna(held_out.loc[entry.method, "held_out"]):
                yield _held_out(held_out.loc[entry.method].to_dict())
        if (task := entry.task_dependence) and task.left_in + task.removed:
            yield (
                f"With the evoked response left in, {method.title} found {task.left_in} {task.unit} instead of "
                f"{task.removed}, and {task.both} were found both ways."
            )
    if empty:
        yield f"Nothing was significant with {joined(empty)}."
    if atlas.bounds and atlas.bounds.min_true_edges:
        beyond = " beyond mean connectivity" * atlas.bounds.global_adjustment
        yield (
            f"With {100 * (1 - alpha):g}% confidence, at least {atlas.bounds.min_true_edges} of all "
            f"{atlas.bounds.n_edges} edges had a true effect{beyond}."
        )
    yield from (check.finding for check in atlas.checks if check.differs and check.p is not None)


def _findings(entry: MethodRecord, kind: str, found: pd.DataFrame) -> str:
    method, shown = METHODS[entry.method], found.head(_MOST_DESCRIBED).to_dict("records")
    subject = f"Beyond each person's mean connectivity, {method.title}" if entry.is_adjusted else method.title
    count = counted(len(found), f"significant {method.finds[0]}", f"significant {method.finds[1]}")
    lead = ": " if len(shown) == len(found) else ". The strongest were "
    return f"{subject} found {count}{lead}{'; '.join(f'{_place(kind, row)} ({_figures(row)})' for row in shown)}."


def _place(kind: str, row: Row) -> str:
    if kind == "regions":
        return _region(row["name"])
    if kind == "edges":
        return f"{_region(row['region_a'])} to {_region(row['region_b'])}"
    if kind == "modules":
        same = row["module_a"] == row["module_b"]
        return f"within {row['module_a']}" if same else f"{row['module_a']} to {row['module_b']}"
    if kind == "networks":
        names = split_names(row["regions"])
        among = joined(list(map(_region, names))) if len(names) <= _MOST_NAMED else f"{len(names)} regions"
        return f"{counted(row['n_edges'], 'edge')} among {among}"
    first, second = readable_name(row["region_a"]), readable_name(row["region_b"])
    return f"{counted(row['n_voxels_a'], 'voxel')} of {first} with {row['n_voxels_b']} of {second}"


def _region(name: str) -> str:
    return readable_name(name) + ", which is not grey matter," * (not is_grey_matter(name))


def _figures(row: Row) -> str:
    def known(*columns: str) -> float | None:
        return next((row[column] for column in columns if pd.notna(row.get(column, np.nan))), None)

    parts = []
    if (effect := known("mean_effect", "effect")) is not None:
        parts.append(
            f"{'mean effect' if 'n_edges' in row or 'mean_effect' in row else 'effect'} {number_text(effect, 2)}"
        )
        if (low := known("effect_low")) is not None and np.isfinite(low + row["effect_high"]):
            parts.append(f"95% CI {number_text(low, 2)} to {number_text(row['effect_high'], 2)}")
        if (plain := known("mean_effect_unadjusted", "effect_unadjusted")) is not None:
            parts.append(
                f"unadjusted {number_text(plain, 2)}" + " and so of the opposite sign" * bool(plain * effect < 0)
            )
    parts.append(f"corrected {p_clause(row['p_adjusted'])}")
    if proven := known("min_true_edges"):
        parts.append(f"at least {proven:g} of its {row['n_edges']} edges proven")
    return ", ".join(parts)


def _pairs(atlas: AtlasRecord, table: pd.DataFrame) -> str:
    design, pairs = atlas.design, []
    for row in significant_rows(table).to_dict("records"):
        own, by = (
            " and ".join(level_names(atlas, column, [str(row[f"{prefix}_a"]), str(row[f"{prefix}_b"])]))
            if len(levels) > 2
            else ""
            for column, prefix, levels in ((design.column, "level", design.levels), (design.by, "by", design.by_levels))
        )
        pairs.append(" compared across ".join(filter(None, [own, by])))
    if not pairs:
        return "No single pair of levels was significant in the corrected follow-ups."
    return f"In the corrected follow-ups, the effect lay between {', and between '.join(dict.fromkeys(pairs))}."


def _held_out(row: Row) -> str:
    measure = {"d": "Cohen's d", "partial r": "the partial r"}.get(row["measure"], row["measure"])
    held, low, high, inside = (
        f"{row[column]:.2f}".replace("-", "−") for column in ("held_out", "held_out_low", "held_out_high", "in_sample")
    )
    return (
        f"In people who had no part in choosing the edges, {measure} was {held} in the direction found "
        f"(95% CI {low} to {high}), against {inside} in those who had."
    )
