"""A design in words, for the plan and for the methods and results paragraphs."""

from bids_conn.errors import counted
from bids_conn.outputs.record import AtlasRecord, VariableRecord
from bids_conn.report.words import joined


def comparison(atlas: AtlasRecord) -> str:
    """Completes "We tested …"."""
    design = atlas.design
    column, levels = column_name(atlas, design.column), level_names(atlas, design.column, design.levels)
    people = counted(atlas.people, "person", "people")
    complete = design.is_within and set(design.sizes) == {atlas.people}
    sized = levels if complete else [f"{level} (n = {size})" for level, size in zip(levels, design.sizes, strict=True)]
    if not levels:
        tested = f"the association of connectivity with {column} in {people}"
    else:
        nouns = {"session": "sessions", "task": "tasks", "trial type": "trial types", "group": "groups"}
        noun = nouns.get(column.casefold(), f"{column} groups")
        tested = f"the difference in connectivity {'between' if len(levels) == 2 else 'among'} the {noun} "
        tested += joined(sized) + f" within {people}" * design.is_within
    if design.by is None:
        return tested
    by = column_name(atlas, design.by)
    if not design.by_levels:
        return f"whether {tested} varied with {by}"
    return f"whether {tested} depended on {by}: {' against '.join(_by_groups(atlas))}"


def effect_meaning(atlas: AtlasRecord) -> str | None:
    """Completes "Effects are …". An F test has no one effect."""
    design = atlas.design
    if design.kind == "none" or design.n_terms > 1:
        return None
    levels = level_names(atlas, design.column, design.levels)
    effect = " minus ".join(levels) if levels else f"slopes per {_unit(atlas, design.column)}"
    if design.by is None:
        return effect
    if not design.by_levels:
        return f"{effect}, per {_unit(atlas, design.by)}"
    first, second = level_names(atlas, design.by, design.by_levels)
    return f"{effect} in {first}, less the same in {second}"


def covariate_phrases(atlas: AtlasRecord, terms: list[str]) -> list[str]:
    """Each term as it was given, or a plain column by its name and coding."""
    plain = {"mean_fd": "mean framewise displacement", "mean_connectivity": "mean connectivity"}
    phrases = []
    for term in terms:
        name = term.removesuffix(":category").removesuffix(":number")
        n_levels = len(_variable(atlas, name).levels)
        phrases.append((plain.get(name) or column_name(atlas, name)) + f" in {n_levels} categories" * (n_levels > 2))
    return phrases


def column_name(atlas: AtlasRecord, column: str | None) -> str:
    return _variable(atlas, column).long_name or {"ses": "session", "trial_type": "trial type"}.get(
        str(column), str(column)
    )


def level_names(atlas: AtlasRecord, column: str | None, levels: list[str]) -> list[str]:
    return [_variable(atlas, column).level_names.get(level, level) for level in levels]


def _by_groups(atlas: AtlasRecord) -> list[str]:
    design = atlas.design
    names = level_names(atlas, design.by, design.by_levels)
    return [f"{name} (n = {size})" for name, size in zip(names, design.by_sizes, strict=True)]


def _unit(atlas: AtlasRecord, column: str | None) -> str:
    units = _variable(atlas, column).units
    return f"unit of {column_name(atlas, column)}" + (f", in {units}" if units else "")


def _variable(atlas: AtlasRecord, column: str | None) -> VariableRecord:
    unknown = VariableRecord(name=str(column), role="", coding="")
    return next((one for one in atlas.variables if one.name == column), unknown)
