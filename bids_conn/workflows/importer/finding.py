"""Which scans there are, and whose each is."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_conn.atlases.naming import Naming
from bids_conn.bids_names import as_label, joined
from bids_conn.errors import DataError, MissingInputError, UsageError, listing, warn
from bids_conn.inputs.cells import bare_id, id_key, level_key
from bids_conn.inputs.matrices import Matrix
from bids_conn.inputs.participants import ID_COLUMNS, IdTable
from bids_conn.inputs.patterns import Fields, fill, find_readings, fixed_folder, pattern_fields
from bids_conn.inputs.stacks import read_stack
from bids_conn.inputs.tables import Cell, Table, read_table
from bids_conn.workflows.settings import ImportSettings

ENTITY_FIELDS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}


@dataclass(frozen=True, eq=False)
class Source:
    """One scan. ``fields`` are as the user spelled them; ``matrix`` and ``number`` are for a scan of a stack."""

    path: Path
    fields: Fields
    matrix: Matrix | None = None
    number: int | None = None

    @property
    def entities(self) -> dict[str, str]:
        return {
            key: as_label(bare_id(self.fields[name], key)) for name, key in ENTITY_FIELDS.items() if name in self.fields
        }

    @property
    def person(self) -> str:
        return self.fields["subject"]

    def __str__(self) -> str:
        return str(self.path) if self.number is None else f"Matrix {self.number} of {self.path}"

    def cell(self, table: IdTable, column: str) -> Cell:
        return table.cell(self.person, table.table.require(column), self.fields.get("session"))


@dataclass(frozen=True, eq=False)
class Found:
    """``tables`` hold the people's values, the most trusted first."""

    sources: list[Source]
    tables: list[IdTable] = field(default_factory=list)


def find_sources(settings: ImportSettings, naming: Naming | None) -> Found:
    task = {"task": as_label(bare_id(settings.task or ("task" if settings.events else "rest"), "task"))}
    if "subject" in pattern_fields(settings.pattern):
        found = _files(settings, task)
    elif settings.matrices and (Path(settings.pattern).exists() or not set(settings.pattern) & set("*{")):
        found = _stacked(settings, task, naming)
    else:
        raise UsageError(
            "The pattern must hold {subject}, in quotes so that the shell leaves it alone: 'data/{subject}.tsv'. "
            f"Got: {settings.pattern}. One file of all connectivity matrices needs --matrices."
        )
    _check_distinct(found.sources)
    people = list(dict.fromkeys(source.person for source in found.sources))
    for table in found.tables:
        if not (matched := table.bind(people)):
            raise DataError(
                f"No file's id ({listing(people, 3)}) is in {table.path} ({listing(table.ids, 3)}). Check --id-column."
            )
        if absent := [one for one in people if one not in matched]:
            warn(f"{table.path.name} has no row for {listing(absent)}; the group level will list them as excluded.")
    return found


def filled(pattern: str, source: Source, table: IdTable | None) -> Path:
    """The file that this pattern names for a scan."""
    return fill(pattern, lambda name: source.fields.get(name) or _column_text(name, source, table))


def _column_text(name: str, source: Source, table: IdTable | None) -> str:
    if table is None:
        raise UsageError(
            f"{{{name}}} is not one of {listing(ENTITY_FIELDS)} in PATTERN. "
            "To use a participants column, give --participants-file."
        )
    cell = source.cell(table, name)
    if cell.text is None or cell.text == ".." or set(cell.text) & set("/\\"):
        raise DataError(f"{cell.place}: {source.person} has no '{name}' that can be part of a file name. Fill it in.")
    return cell.text


def _files(settings: ImportSettings, task: Fields) -> Found:
    table = IdTable.read(settings.participants_file, settings.id_column) if settings.participants_file else None
    columns = [name for name in pattern_fields(settings.pattern) if name not in ENTITY_FIELDS]

    def agrees(source: Source) -> bool:
        return all(level_key(_column_text(name, source, table)) == level_key(source.fields[name]) for name in columns)

    choices = []
    for path, readings in find_readings(settings.pattern):
        options = [Source(path, task | fields) for fields in readings]
        if table and len(options) > 1:
            options = [one for one in options if one.person in table] or options
        if options := list(filter(agrees, options)):
            choices.append(options)
        else:
            warn(f"{path.name} was left out: its name disagrees with the participants table in {listing(columns)}.")
    if not choices:
        folder = fixed_folder(settings.pattern)
        seen = f"{folder} holds: {listing(sorted(os.listdir(folder)), 4)}" if folder.is_dir() else ""
        raise MissingInputError(f"No file matches {settings.pattern}. {seen or f'There is no folder {folder}'}.")
    return Found(_one_reading_each(choices), [table] if table else [])


def _one_reading_each(choices: list[list[Source]]) -> list[Source]:
    """Only where a * could take more or less of one field is the shortest taken, and only if that joins nobody."""
    alternatives: dict[tuple[str, str], set[str]] = {}
    example = ""
    for first, *others in choices:
        names = [name for name, value in first.fields.items() if any(one.fields[name] != value for one in others)]
        if not names:
            continue
        ways = [" and ".join(f"{name} {one.fields[name]}" for name in names) for one in (first, others[-1])]
        values = {one.fields[names[0]] for one in (first, *others)}
        if len(names) > 1 or alternatives.setdefault((names[0], first.fields[names[0]]), values) != values:
            raise DataError(
                f"The pattern splits {first.path} in several ways: as {ways[0]}, or as {ways[1]}. Give "
                "--participants-file with the ids, write out more of the name in the pattern, or rename the files."
            )
        example = example or f"{first.path.name} was read as {ways[0]}, but could be {ways[1]}."
    if example:
        warn(f"{example} The shortest reading of each name was taken. To change that, write out what * stands for.")
    return [options[0] for options in choices]


def _stacked(settings: ImportSettings, task: Fields, naming: Naming | None) -> Found:
    path, listed = Path(settings.pattern).expanduser(), settings.participants_file
    id_column = None if listed else settings.id_column
    stack = read_stack(path, settings.mat_variable, id_column, list(naming.table["name"]) if naming else ())
    given = read_table(listed, (settings.id_column,) if settings.id_column else ID_COLUMNS["sub"]) if listed else None
    if stack.table is not None and (given is None or stack.table.find(*ID_COLUMNS["sub"]) is not None):
        order = _numbered(stack.table, id_column)
        tables = [order] if given is None else [IdTable.of(given, settings.id_column), order]
    elif given is None:
        raise UsageError(
            f"{path} holds {len(stack.matrices)} matrices but no ids. "
            "Give --participants-file, with a row for each in the same order."
        )
    else:
        order = _numbered(given, settings.id_column)
        tables = [order] if stack.table is None else [order, _with_ids_of(order, stack.table)]
    scans = sorted((row, one, session) for one, rows in order.rows_of.items() for session, row in rows.items())
    if len(scans) != len(stack.matrices):
        raise DataError(
            f"{path} holds {len(stack.matrices)} matrices, but {order.path} has {len(scans)} rows with an id. "
            "Give it a row for each matrix, in the same order."
        )
    sources = [
        Source(
            path,
            {"subject": one} | ({"session": session} if order.is_long else {}) | task,
            Matrix(values, stack.names),
            i + 1,
        )
        for i, ((_, one, session), values) in enumerate(zip(scans, stack.matrices, strict=True))
    ]
    return Found(sources, tables)


def _numbered(table: Table, id_column: str | None) -> IdTable:
    """The table by its ids; one that has none is numbered by row."""
    if id_column or table.find(*ID_COLUMNS["sub"]) is not None:
        return IdTable.of(table, id_column)
    warn(f"{table.path} has no column of ids, so each row became a person, numbered from 1. --id-column names one.")
    digits = max(len(str(len(table))), 2)
    return _with_columns(table, {"participant_id": [f"{row + 1:0{digits}}" for row in range(len(table))]})


def _with_ids_of(order: IdTable, table: Table) -> IdTable:
    """A table without ids, whose rows are in the order of another's."""
    if len(table) != len(order.table):
        raise DataError(f"{table.path} has {len(table)} rows and no ids, but {order.path} has {len(order.table)} rows.")
    keys = {"participant_id": order.id_column, "session_id": order.session_column}
    return _with_columns(
        table,
        {
            name: [row[i] for row in order.table.rows]
            for name, i in keys.items()
            if i is not None and table.find(name) is None
        },
    )


def _with_columns(table: Table, added: dict[str, list[str]]) -> IdTable:
    rows = [[*row, *cells] for row, *cells in zip(table.rows, *added.values(), strict=True)]
    return IdTable.of(Table(table.grid, [*table.columns, *added], rows, table.lines))


def _check_distinct(sources: Sequence[Source]) -> None:
    """A BIDS label keeps only letters and digits, which must not make two people, sessions or runs one."""
    spellings: dict[tuple[str, str], tuple[str, Source]] = {}
    runs: dict[str, Source] = {}
    for source in sources:
        entities = source.entities
        if not all(entities.values()):
            raise DataError(
                f"{source} gives a label with no Latin letters or digits. Rename it, or change the pattern or --task."
            )
        for name, key in ENTITY_FIELDS.items():
            if key in entities:
                own = bare_id(source.fields[name], key)
                first, other = spellings.setdefault(
                    (key, id_key(entities[key]) if key == "sub" else entities[key]), (own, source)
                )
                if first != own:
                    raise DataError(
                        f"{other} has the {name} '{first}' and {source} has '{own}', which cannot be told apart as "
                        f"{key}-{entities[key]}. Spell them alike if they are one, or else change a letter or digit."
                    )
        if (other := runs.setdefault(joined(entities), source)) is not source:
            raise DataError(
                f"{other} and {source} would both become {joined(entities)}. "
                "Tell them apart with {session} or {run} in the pattern."
            )
