"""The peer of `whole_job`: load a Parquet log into SciPy, and run `svds` on AᵀB unformed.

It is given every advantage: ids serve as indices, values are float32, the file is read by row
group, and the tolerance is loose.
"""

import sys

import numpy as np
from pyarrow import parquet
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, svds


def load(path: str) -> LinearOperator:
    rows, cols = ([], []), ([], [])
    for batch in parquet.ParquetFile(path).iter_batches(1_000_000):
        in_b = batch["matrix"].indices.to_numpy() == batch["matrix"].dictionary.index("B").as_py()
        for side, chosen in enumerate((np.flatnonzero(~in_b), np.flatnonzero(in_b))):
            rows[side].append(batch["row"].to_numpy()[chosen])
            cols[side].append(batch["col"].to_numpy()[chosen])
    height = 1 + max(part.max() for side in rows for part in side)

    def matrix(side: int) -> LinearOperator:
        row, col = np.concatenate(rows[side]), np.concatenate(cols[side])
        rows[side].clear()
        cols[side].clear()
        # COO multiplies as it is, repeated cells and all, which saves the sort into CSR.
        entries = sparse.coo_array(
            (np.ones(len(row), np.float32), (row, col)), (height, col.max() + 1)
        )
        turned = entries.T
        return LinearOperator(entries.shape, entries.dot, turned.dot, dtype=np.float32)

    return aslinearoperator(matrix(0)).T @ matrix(1)


if __name__ == "__main__":
    u, values, vt = svds(load(sys.argv[1]), 5, tol=0.1, rng=0)
    np.savez(sys.argv[2], u=u, singular_values=values, v=vt.T)
