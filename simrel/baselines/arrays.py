"""The kinds of array that the baselines pass around."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # NumPy's own hints lose the type of weighted counts and of scaled flags
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Sparse = Any  # a scipy.sparse.csr_array

EPSILON = float(np.finfo(float).eps)
TINY = 1e-250  # stands for any smaller chance that is not 0, so that underflow is not taken for "never"
UNDERFLOW = 1e-235  # bounds the error that this makes


@dataclass(frozen=True)
class Bounded:
    """Values, and bounds on their absolute errors."""

    values: Floats
    errors: Floats


class Columns:
    """A dataclass of arrays with a row for each item."""

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def entries_of(matrix: Sparse, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """For each entry in these rows: its row's place in ``rows``, its column and its value."""
    lengths = np.diff(matrix.indptr)[rows]
    places = np.repeat(np.arange(len(rows)), lengths)
    at = matrix.indptr[rows][places] + np.arange(len(places)) - (np.cumsum(lengths) - lengths)[places]
    return places, matrix.indices[at], matrix.data[at]
