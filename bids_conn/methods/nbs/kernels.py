import numpy as np

from bids_conn.arrays import Array
from bids_conn.stats.components import find_root
from bids_conn.stats.jit import kernel


@kernel
def largest_components(
    first: Array, second: Array, cutoff: float, threshold: float, df: float, intensity: bool, r: Array
) -> Array:
    """The size of the largest component of either sign, for each row of r."""
    n_regions = second[-1] + 1
    largest = np.zeros(len(r))
    for draw in range(len(r)):
        # Negative edges join a second copy of the regions, so the signs never meet.
        parent = np.arange(2 * n_regions)
        size = np.zeros(2 * n_regions)
        row = r[draw]
        for edge in range(len(row)):
            magnitude = abs(row[edge])
            if magnitude <= cutoff:
                continue
            offset = 0 if row[edge] > 0 else n_regions
            a, b = find_root(parent, first[edge] + offset), find_root(parent, second[edge] + offset)
            if a != b:
                parent[b] = a
                size[a] += size[b]
            size[a] += magnitude * np.sqrt(df / max(1 - magnitude**2, 1e-14)) - threshold if intensity else 1.0
            largest[draw] = max(largest[draw], size[a])
    return largest
