"""Numbers and names as a journal prints them."""

import math

from bids_conn.atlases.wording import readable_name


def one_line(text: str) -> str:
    """Also without control characters, which SVG forbids."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def shortened(name: str, most: int = 44) -> str:
    name = one_line(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def readable(name: str) -> str:
    """A region's or module's name for a sentence or a figure. Tables keep the source's spelling."""
    return one_line(readable_name(name)) or name


def p_decimals(p: float) -> int:
    """Three, or four where three would hide on which side of 0.05 the value lies."""
    return 4 if round(p, 3) == 0.05 != round(p, 4) else 3


def p_text(p: float | None) -> str:
    if p is None or math.isnan(p):
        return "n/a"
    return "< 0.001" if p < 0.001 else f"{p:.{p_decimals(p)}f}"


def p_clause(p: float | None) -> str:
    text = p_text(p)
    return f"p {text}" if text[0] == "<" else f"p = {text}"


def number_text(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, with a true minus sign."""
    if value is None or math.isnan(value):
        return "n/a"
    whole = math.isfinite(value) and (float(value).is_integer() or abs(value) >= 10**digits)
    return (f"{value + 0:.0f}" if whole else f"{value:.{digits}g}").replace("-", "−")


def fixed_text(value: float | None) -> str:
    """An effect size or a correlation."""
    return "n/a" if value is None or math.isnan(value) else f"{value:z.2f}".replace("-", "−")


def joined(words: list[str], most: int | None = None) -> str:
    """As in "a, b and c", or "a, b and 7 more". Semicolons part words that hold commas."""
    if most and len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    comma, last = ("; ", "; and ") if any(", " in word for word in words) else (", ", " and ")
    return last.join(filter(None, [comma.join(words[:-1]), *words[-1:]]))
