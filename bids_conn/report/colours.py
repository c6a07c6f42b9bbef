"""Okabe and Ito's palette, which people with any common colour blindness can tell apart."""

import numpy as np

from bids_conn.arrays import Array

BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
YELLOW = "#F0E442"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "#000000", YELLOW)
GREY, PALE = "#777777", "#D9D9D9"
DIVERGING = "RdBu_r"
UNSIGNED = "#6A3D9A"  # for an F test, which has no direction


def level_colour(position: int) -> str:
    """The first two match the colours of "higher in the first level" and "higher in the second"."""
    return (RED, BLUE, GREEN, PINK, ORANGE, SKY, "#000000")[position % 7]


def colour_at(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


def colour_limit(values: Array) -> float:
    finite = np.abs(values[np.isfinite(values)])
    return (float(np.quantile(finite, 0.995)) or float(finite.max()) if len(finite) else 0) or 1
