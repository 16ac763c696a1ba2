"""Events as the kernels take them: with ids as 64 bits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from smppca._hashing import U64
from smppca.jit import Floats, Hashes, Indices, Mask, bare_kernel, frozen


@dataclass(frozen=True)
class Arrivals:
    keys: Hashes
    """Of the columns."""
    rows: Hashes
    values: Floats
    ids: pa.Array
    """Of the columns. Only a new column needs its id, so they are not copied."""
    places: Indices | None = None
    """Where each event's id is, unless at the event's own place."""

    def ids_at(self, chosen: np.ndarray) -> pa.Array:
        return self.ids.take(chosen if self.places is None else self.places[chosen])

    def where(self, wanted: Mask) -> "Arrivals":
        if (count := np.count_nonzero(wanted)) == len(wanted):
            return self
        fields: list[Any] = [self.keys, self.rows, self.values]
        taken = [np.empty(count + 1, each.dtype) for each in fields]
        places = np.empty(count + 1, np.int32)
        _pick(frozen(wanted), tuple(map(frozen, fields)), places, *taken)
        keys, rows, values = (each[:-1] for each in taken)
        return Arrivals(keys, rows, values, self.ids, places[:-1])


@bare_kernel
def _pick(
    wanted: Mask,
    given: tuple[Any, ...],
    places: Indices,
    keys: Hashes,
    rows: Hashes,
    values: Floats,
) -> None:
    count = U64(0)
    for at in range(U64(len(wanted))):
        # Written always and kept sometimes, since a branch here could not be predicted.
        places[count], keys[count], rows[count] = at, given[0][at], given[1][at]
        values[count] = given[2][at]
        count += U64(wanted[at])
