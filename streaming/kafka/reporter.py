"""Tells the server and the log how a worker fares, and paces its retries."""

import contextlib
import logging
import os
import socket
import time
from collections.abc import Callable

from smppca._client import Client

from smppca._protocol import SourceState, WorkerReport, WorkerState
from smppca.errors import ServerUnreachable

log = logging.getLogger(__name__)

_REPORT_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 4.0


class Reporter:
    def __init__(self, server: Client, stopping: Callable[[], bool]) -> None:
        self.ends: dict[str, int] = {}
        """Kept through a fault, so that the server does not take the lag for 0."""
        self._server = server
        self._stopping = stopping
        self._name = f"{socket.gethostname()}-{os.getpid()}"
        self._last: tuple[WorkerState, str | None] | None = None
        self._wait = _REPORT_SECONDS

    def report(self, state: WorkerState, problem: str | None = None) -> SourceState:
        if (state, problem) != self._last:
            self._last = state, problem
            level = logging.WARNING if problem else logging.INFO
            log.log(level, problem or f"worker {state}", extra={"worker": self._name})
        return self._server._report(self._name, WorkerReport(state, problem, self.ends))

    def recovered(self) -> None:
        self._wait = _REPORT_SECONDS

    def back_off(self, state: WorkerState, fault: Exception, idle: Callable[[float], None]) -> None:
        """Keep reporting `fault` for twice as long as last time, and call `idle` in between."""
        deadline = time.monotonic() + self._wait
        self._wait = min(2 * self._wait, _LONGEST_WAIT_SECONDS)
        while time.monotonic() < deadline and not self._stopping():
            with contextlib.suppress(ServerUnreachable):
                self.report(state, str(fault))
            idle(_REPORT_SECONDS)
