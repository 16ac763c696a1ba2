"""Solves run beside ingest, a few at a time, and none is done twice for an unchanged summary."""

import asyncio
import threading
from concurrent.futures import Future

from prometheus_client import Histogram

from api.limits import Limits
from api.schemas import SolveQuery
from smppca._answers import Factors
from smppca.errors import Busy, InvalidQuery
from state.store import Store

_CACHE_BYTES = 512 * 2**20
_BYTES_PER_ID = 80

_Key = tuple[int, SolveQuery]
"""The version of the summary, and what was asked of it."""


class Solves:
    """Used only from the event loop."""

    def __init__(self, store: Store, limits: Limits, seconds: Histogram) -> None:
        self._store = store
        self._limits = limits
        self._seconds = seconds
        self._running: dict[_Key, asyncio.Future[Factors]] = {}
        self._solved: dict[_Key, Factors] = {}
        """The least recently used first."""

    async def factors(self, query: SolveQuery) -> Factors:
        """The answer holds at least every event that was committed before this call."""
        if query.rank > self._limits.max_rank:
            raise InvalidQuery(f"rank must be at most {self._limits.max_rank}: see --max-rank")
        key = self._store.standing.version, query
        if key in self._solved:
            self._solved[key] = self._solved.pop(key)
            return self._solved[key]
        self._evict()
        if key not in self._running:
            self._start(key)
        # Shielded, so that one caller who hangs up does not take the solve from the others.
        return await asyncio.shield(self._running[key])

    def _start(self, key: _Key) -> None:
        if len(self._running) >= self._limits.max_solves:
            raise Busy(
                f"the server is at its limit of {self._limits.max_solves} solves at once: "
                f"ask again in a moment, or raise --max-solves"
            )
        outcome: Future[Factors] = Future()
        # A daemon, unlike a pool's thread, does not keep a stopping server waiting.
        threading.Thread(target=self._solve, args=(key[1], outcome), daemon=True).start()
        self._running[key] = asyncio.wrap_future(outcome)
        self._running[key].add_done_callback(lambda _: self._finish(key))

    def _solve(self, query: SolveQuery, outcome: Future[Factors]) -> None:
        try:
            with self._seconds.time():
                memory = self._limits.max_solve_memory
                factors = self._store.copy().factors(**query.model_dump(), max_memory=memory)
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(factors)

    def _finish(self, key: _Key) -> None:
        done = self._running.pop(key)
        if not done.cancelled() and done.exception() is None:
            self._solved[key] = done.result()
            self._evict()

    def _evict(self) -> None:
        version = self._store.standing.version
        self._solved = {key: factors for key, factors in self._solved.items() if key[0] == version}
        held = sum(map(_size, self._solved.values()))
        while held > _CACHE_BYTES:
            held -= _size(self._solved.pop(next(iter(self._solved))))


def _size(factors: Factors) -> int:
    """At least a mebibyte, which also bounds how many small answers are kept."""
    ids = len(factors.a_ids) + len(factors.b_ids)
    return max(2**20, factors.u.nbytes + factors.v.nbytes + _BYTES_PER_ID * ids)
