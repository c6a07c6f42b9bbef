"""Whether differential edges gather within or between particular modules."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_conn.arrays import Array
from bids_conn.stats.corrections import benjamini_hochberg, pointwise_p, rejects


class ModuleBlocks:
    """Assigns each tested edge to its pair of modules. Without modules, all edges share one block."""

    def __init__(self, modules: Sequence[str] | None, first: Array, second: Array, tested: Array | slice) -> None:
        n_regions = second[-1] + 1
        first, second = first[tested], second[tested]
        labels = np.zeros(n_regions) if modules is None else np.array([str(module) for module in modules])
        codes, self._names = pd.factorize(labels)
        low, high = np.minimum(codes[first], codes[second]), np.maximum(codes[first], codes[second])
        self._pairs, self.of_edge, self.sizes = np.unique(
            low * len(self._names) + high, return_inverse=True, return_counts=True
        )

    def table(self, counts: Array, permuted_counts: Array, alpha: float) -> pd.DataFrame:
        statistic = self._excess(counts)
        p = pointwise_p(statistic, self._excess(permuted_counts))
        p_adjusted = benjamini_hochberg(p)
        low, high = np.divmod(self._pairs, len(self._names))
        return pd.DataFrame(
            {
                "module_a": self._names[low],
                "module_b": self._names[high],
                "n_pairs": self.sizes,
                "observed": counts.astype(int),
                "expected": self._expected(counts),
                "statistic": statistic,
                "p": p,
                "p_adjusted": p_adjusted,
                "significant": rejects(p_adjusted, alpha),
            }
        )

    def _expected(self, counts: Array) -> Array:
        return counts.sum(axis=-1, keepdims=True) / self.sizes.sum() * self.sizes

    def _excess(self, counts: Array) -> Array:
        """X² where there are more edges than expected, otherwise 0."""
        expected = self._expected(counts)
        return np.maximum(counts - expected, 0) ** 2 / np.where(expected > 0, expected, 1)
