"""A server with `--budget 128MiB`, while 100 million skewed events bring ever new columns."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, svds

from benchmarks.logs import ARROW, arrow_stream, topic_log
from benchmarks.processes import peak_mib
from benchmarks.report import Result
from smppca import Factors
from tests.server import Server

EVENTS, ROWS, COLUMNS, TOPICS, BUDGET = 100_000_000, 1_000_000, 10_000, 8, 128


def run() -> list[Result]:
    sizes, resident, on_disk, lasting = [], [], [], []
    with TemporaryDirectory() as directory:
        state = Path(directory, "state")
        with Server(state, "--budget", f"{BUDGET}MiB") as server:
            for table in topic_log(EVENTS, ROWS, COLUMNS, skew=3, passing=0.1):
                for part in table.slice(0, 500_000), table.slice(500_000):
                    server.client.send(arrow_stream(part), media_type=ARROW)
                    sizes.append(server.status()["memory_bytes"] / 2**20)
                    resident.append(psutil.Process(server.process.pid).memory_info().rss / 2**20)
                    on_disk.append(_size(state))
                fields = table["matrix"].chunk(0).indices, table["row"], table["col"]
                lasting.append([f.to_numpy()[table["col"].to_numpy() < COLUMNS] for f in fields])
            ingesting = peak_mib(server.process.pid)
            factors = server.client.factors(TOPICS)
            solving = peak_mib(server.process.pid)
    assert factors.events == EVENTS
    tenths = np.reshape(resident, (10, -1)).max(axis=1)
    early, late = tenths[1:4].max(), tenths[7:].max()
    allowed = 400 + 6 * BUDGET
    return [
        Result("the summary at most", max(sizes), "MiB", "the budget", BUDGET, at_most=1),
        Result("server, last three tenths", late, "MiB", "second to fourth", early, at_most=1.1),
        *(Result(f"server, tenth {at}", most, "MiB") for at, most in enumerate(tenths, 1)),
        Result("server's peak, ingesting", ingesting, "MiB", "the budget", BUDGET),
        Result("server's peak, with factors", solving, "MiB", "as documented", allowed, at_most=1),
        Result("state directory at most", max(on_disk), "MiB", "the budget", BUDGET),
        Result("columns forgotten", factors.kept.forgotten_columns, ""),
        Result(
            "planted components found", _found(factors, lasting), f"of {TOPICS}", at_least=TOPICS
        ),
    ]


def _size(folder: Path) -> float:
    """In MiB. Files come and go meanwhile."""
    total = 0
    for path in folder.rglob("*"):
        try:
            total += path.stat().st_size
        except FileNotFoundError:
            continue
    return total / 2**20


def _found(factors: Factors, lasting: list[list[np.ndarray]]) -> int:
    """Against SciPy's factors of the columns that come again, which hold the topics."""
    side, row, col = (np.concatenate(field) for field in zip(*lasting, strict=True))
    lasting.clear()
    a, b = (
        sparse.csr_array((np.ones(ours.sum(), np.float32), (row[ours], col[ours])), (ROWS, COLUMNS))
        for ours in (side == 0, side == 1)
    )
    u, _, vt = svds(aslinearoperator(a.T) @ aslinearoperator(b), TOPICS, tol=0.01, rng=0)
    shares = []
    for ids, ours, true in (factors.a_ids, factors.u, u), (factors.b_ids, factors.v, vt.T):
        numbers = np.array(ids, np.int64)
        shares.append(((ours[numbers < COLUMNS].T @ true[numbers[numbers < COLUMNS]]) ** 2).sum(0))
    return int((np.minimum(*shares) >= 0.8).sum())
