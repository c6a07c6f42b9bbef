"""Whole arrays as text, byte for byte as ``%.10g`` gives it, and several times faster.

Each number fills a fixed row of four-byte words, looked up four digits at a time. Unused places hold zero bytes,
which are deleted at the end. Python formats the few numbers that are very large, very small or near a tie.
"""

from functools import cache

import numpy as np

from bids_conn.arrays import Array

_POWERS = 10.0 ** np.arange(16)
_FEW = 400  # numbers, for which setting up costs more than it saves


def format_rows(values: Array, digits: int) -> bytes:
    """(rows, columns) as lines of tab-separated numbers of at most 10 significant digits, NaN as n/a."""
    flat, width = np.asarray(values, float).ravel(), values.shape[1]
    if flat.size < _FEW:
        layout = b"\n".join([b"\t".join([b"%%.%dg" % digits] * width)] * len(values))
        return (layout % tuple(flat.tolist())).replace(b"nan", b"n/a")
    whole, fraction, is_done = _split(np.abs(flat), digits)
    n_whole = (len(str(whole.max())) + 3) // 4
    words = np.empty((flat.size, 5 + n_whole), np.uint32)
    _fill_whole(words[:, 1:-4], whole)
    _fill_fraction(words[:, -4:], fraction)
    words[:, 0] = np.where(np.signbit(flat) & is_done, _word(b"\t-"), _word(b"\t"))
    text = words.view(np.uint8)
    text[::width, 0] = ord("\n")
    text[0, 0] = 0
    cells = text[:, 4:].view(f"S{text.shape[1] - 4}")[:, 0]
    missing = np.isnan(flat)
    cells[missing] = b"n/a"
    others = np.flatnonzero(~(is_done | missing))
    cells[others] = [b"%.*g" % (digits, value) for value in flat[others].tolist()]
    return text.tobytes().translate(None, b"\0")


def _split(sizes: Array, digits: int) -> tuple[Array, Array, Array]:
    """The rounded numbers' whole parts, their first 15 decimals as an integer, and where these are sure."""
    in_range = (sizes >= 1e-4) & (sizes < _POWERS[digits] - 1)
    safe = np.where(in_range, sizes, 1)
    decimals = digits - 1 - np.floor(np.log10(safe)).astype(np.intp)
    scale = _POWERS[decimals]
    scaled = safe * scale
    rounded = np.rint(scaled)
    # The product is off by at most 1e-6, which can only matter beside a tie.
    is_sure = in_range & (np.abs(scaled - rounded) < 0.49999) & (rounded <= _POWERS[digits])
    rounded *= is_sure
    whole = np.floor(rounded / scale)
    fraction = (rounded - whole * scale) * (1e15 / scale)
    return whole.astype(np.int64), fraction.astype(np.int64), is_sure | (sizes == 0)


def _fill_whole(words: Array, whole: Array) -> None:
    for column in reversed(range(words.shape[1])):
        higher = whole // 10_000
        table = _table("units" if column == words.shape[1] - 1 else "leading")
        words[:, column] = table[whole - 10_000 * higher + 10_000 * (higher == 0)]
        whole = higher


def _fill_fraction(words: Array, fraction: Array) -> None:
    for column, unit in enumerate((10**12, 10**8, 10**4, 1)):
        group = fraction // unit
        fraction = fraction - group * unit
        words[:, column] = _table("trailing" if column else "point")[group + 10_000 * (fraction == 0)]


@cache
def _table(kind: str) -> Array:
    """The words of 0 to 9999 in full, then those for a number's end, without the zeros that are not shown there."""
    full = [b".%03d" % (i % 1000) if kind == "point" else b"%04d" % i for i in range(10_000)]
    if kind in ("point", "trailing"):
        cut = [text.rstrip(b"0").rstrip(b".") for text in full]
    else:
        cut = [text.lstrip(b"0") or b"0" * (kind == "units") for text in full]
    return np.array(full + cut, "S4").view(np.uint32)


def _word(text: bytes) -> np.uint32:
    return np.array([text], "S4").view(np.uint32)[0]
