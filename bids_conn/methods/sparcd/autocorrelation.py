"""Slower series have fewer independent time points, which moves a region in the graph although no coupling changed."""

import numpy as np
from scipy import fft, ndimage

from bids_conn.arrays import Array, unit_columns

# In frequency bins. Matching each bin exactly would also erase what regions share, and with it the power.
SMOOTHING = 5.0


def match_spectra(prepared: Array, strata: Array) -> None:
    """Filter, in place, each row's region to the mean spectrum of that region in its stratum. No label is used.

    ``prepared`` is (rows, time, regions). Means, norms and the zeros of censored volumes are kept.
    """
    n_timepoints = prepared.shape[1]
    smoother = ndimage.gaussian_filter1d(np.eye(n_timepoints // 2 + 1), SMOOTHING, axis=0, mode="mirror")
    if len(smoother) < 3:
        return
    cosines = np.cos(2 * np.pi * fft.rfftfreq(n_timepoints))[:, None]

    def transformed(row: Array, kept: Array) -> tuple[Array, Array]:
        unit = np.zeros(row.shape)
        unit[kept] = unit_columns(row[kept].astype(float))
        spectrum = fft.rfft(unit, axis=0)
        # Smoothing would flatten a steep spectrum, so its AR(1) slope is taken out meanwhile.
        lag = np.einsum("tr,tr->r", unit[1:], unit[:-1])
        whitening = 1 + lag**2 - 2 * lag * cosines
        return spectrum, smoother @ ((spectrum.real**2 + spectrum.imag**2) * whitening) / whitening

    for stratum in np.unique(strata):
        rows = [(prepared[i], prepared[i].any(axis=1)) for i in np.flatnonzero(strata == stratum)]
        target = sum(transformed(*row)[1] for row in rows) / len(rows)
        for row, kept in rows:
            spectrum, power = transformed(row, kept)
            filtered = fft.irfft(spectrum * np.sqrt(target / (power + 1e-12)), n_timepoints, axis=0)
            values = row[kept].astype(float)
            row[kept] = unit_columns(filtered[kept]) * values.std(axis=0) * np.sqrt(len(values)) + values.mean(axis=0)


def lag_one(prepared: Array) -> Array:
    """(rows, regions): the correlation of each volume with the next, where both are kept."""
    found = np.empty((len(prepared), prepared.shape[2]))
    for position, row in enumerate(prepared):
        kept = row.any(axis=1)
        pairs = np.flatnonzero(kept[1:] & kept[:-1])
        found[position] = (unit_columns(row[pairs]) * unit_columns(row[pairs + 1])).sum(axis=0) if len(pairs) else 0
    return found
