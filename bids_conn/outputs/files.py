"""Write every file whole and then rename it, so that no partial file can look complete."""

import errno
import filecmp
import glob
import io
import json
import math
import os
import re
import secrets
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_conn.arrays import Array
from bids_conn.errors import CannotWriteError, InputOutputError
from bids_conn.outputs.numbers import format_rows

TEMPORARY = ".bids-conn-tmp"
_CELLS_AT_ONCE = 2**17
_FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[\t\n\r]|^"')


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals into errors with a cause and a fix."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            raise InputOutputError(
                f"Cannot write {path}: {error.strerror}. Free some space and run again; finished work is kept."
            ) from None
        raise CannotWriteError(
            f"Cannot write {path}: {error.strerror}. Choose an output folder that you may write to."
        ) from None


def temporary_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:180]}.{secrets.token_hex(4)}{TEMPORARY}")


def write_bytes(path: Path, content: bytes) -> None:
    with writing(path):  # checked first, so that a finished folder may be read-only
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    with _replacing(path) as temporary:
        temporary.write_bytes(content)


def write_pieces(path: Path, pieces: Iterable[bytes]) -> None:
    """For a file that is too large to build in memory."""
    with _replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(pieces)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to. A file that already holds the same bytes is left as it is."""
    temporary = temporary_name(path)
    with writing(path):
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            if not (path.is_file() and filecmp.cmp(temporary, path, shallow=False)):
                os.replace(temporary, path)
        finally:
            with suppress(OSError):
                temporary.unlink()


def remove_leftovers(folder: Path, prefix: str) -> None:
    """Delete the temporary files that a killed job left for names that begin with ``prefix``."""
    for path in folder.glob(f".{glob.escape(prefix)}*{TEMPORARY}"):
        with suppress(OSError):
            path.unlink()


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="replace"))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")


def plain(value: Any) -> Any:
    """The value in JSON's own types; what is not finite becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def table_lines(table: pd.DataFrame) -> list[str]:
    return ["\t".join(map(_text, table.columns)), *(line.decode() for line in _row_lines(table))]


def write_table(path: Path, table: pd.DataFrame) -> None:
    header, step = _encoded("\t".join(map(_text, table.columns))), _CELLS_AT_ONCE // max(table.shape[1], 1) + 1
    parts = (table.iloc[first : first + step] if len(table) > step else table for first in range(0, len(table), step))
    _write_lines(path, header, (b"\n".join(_row_lines(part)) for part in parts), len(table) <= step)


def write_matrix(
    path: Path, values: Array, names: Sequence[str], nodes: bool = False, digits: int | None = None
) -> None:
    """One column per name; with ``nodes`` also one row per name. ``digits`` are significant ones, at most 10."""
    header, step = [_recurring(name) for name in names], _CELLS_AT_ONCE // max(len(names), 1) + 1

    def lines(first: int) -> bytes:
        text = format_rows(values[first : first + step], digits or (8 if nodes else 10))
        if not nodes:
            return text
        return b"\n".join(map(b"\t".join, zip(header[first : first + step], text.split(b"\n"), strict=True)))

    top = b"\t".join([b"Node"] * nodes + header)
    _write_lines(path, top, map(lines, range(0, len(values), step)), len(values) <= step)


def _write_lines(path: Path, header: bytes, blocks: Iterable[bytes], is_small: bool) -> None:
    pieces = (piece for block in chain([header], blocks) for piece in (block, b"\n"))
    if is_small:
        write_bytes(path, b"".join(pieces))
    else:
        write_pieces(path, pieces)


def write_arrays(path: Path, arrays: Mapping[str, Array], compress: bool = True) -> None:
    """A .npz file with no time stamp and no pickle in it."""
    content = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(content, "w", method, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, values, allow_pickle=False)
    write_bytes(path, content.getvalue())


def write_image(path: Path, values: Array, affine: Array) -> None:
    import nibabel
    from isal import igzip

    image = nibabel.Nifti1Image(values, affine)
    image.set_qform(affine, "aligned")
    image.header.set_xyzt_units("mm", "sec")
    write_bytes(path, igzip.compress(image.to_bytes(), mtime=0))


def _row_lines(table: pd.DataFrame) -> Iterator[bytes]:
    return map(b"\t".join, zip(*(_column_text(column) for _, column in table.items()), strict=True))


def _column_text(column: pd.Series) -> list[bytes]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f" and len(column):
        return format_rows(column.to_numpy()[:, None], 10).split(b"\n")
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":  # where 1, 1.0 and True would be one
        return [_encoded(_text(value)) for value in column.tolist()]
    codes, distinct = pd.factorize(column)
    texts = [_recurring(value) for value in distinct.tolist()]
    return np.array([*texts, b"n/a"], object)[codes].tolist()


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")


@lru_cache(maxsize=2**14, typed=True)
def _recurring(name: Any) -> bytes:
    """Region names recur in every file."""
    return _encoded(_text(name))


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if pd.isna(value) or value == "":
        return "n/a"
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text  # or a spreadsheet would run it as a formula
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
