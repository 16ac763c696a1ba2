"""A client for the REST API."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import quote

import httpx
import msgspec
import numpy as np

from smppca._answers import Estimates, Factors, Related
from smppca._commit import MEDIA_TYPE, Commit
from smppca._protocol import SourceState, WorkerReport
from smppca._replies import Accepted, Columns, Components, Status
from smppca._settings import Method, Scale
from smppca._snapshot.archive import replacing
from smppca.errors import InvalidEvent, InvalidSetting, ServerUnreachable, SmppcaError

_ERRORS = {kind.code: kind for kind in SmppcaError.__subclasses__()}
_CONNECT_SECONDS = 5.0
# These routes wait for nothing, so silence means that the server is gone.
_WORKER_TIMEOUT = httpx.Timeout(15.0, connect=_CONNECT_SECONDS)
_JSON = {"Content-Type": "application/json"}


class Client:
    """Talks to `smppca serve`. Threads may share one.

    A refusal raises the class of `smppca.errors` that has its `code`, as the library would.
    `timeout` is how many seconds the server may stay silent; a large solve takes minutes.
    """

    def __init__(self, url: str, token: str | None = None, *, timeout: float = 600.0) -> None:
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise InvalidSetting("a token is printable ASCII, without spaces or line breaks")
        self._url = _parse_url(url)
        self._http = httpx.Client(
            base_url=self._url,
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
            # A proxy from the environment would get the token, and cannot reach our loopback.
            trust_env=self._url.host not in ("localhost", "127.0.0.1", "::1"),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def send(
        self,
        events: Mapping[str, Any] | Iterable[Mapping[str, Any]] | bytes,
        *,
        media_type: str = "application/json",
        on_error: Literal["refuse", "skip"] = "refuse",
        idempotency_key: str | None = None,
    ) -> Accepted:
        """Add events, given as dicts or as a body of `media_type`. On return they are durable.

        With an `idempotency_key`, the same call may be repeated after `ServerUnreachable`.
        """
        events = [events] if isinstance(events, Mapping) else events
        body = events if isinstance(events, bytes) else _json(list(events))
        headers = {"Content-Type": media_type}
        if idempotency_key is not None:
            headers["Idempotency-Key"] = idempotency_key
        reply = self._ask(
            "POST", "/v1/events", {"on_error": on_error}, content=body, headers=headers
        )
        return Accepted.model_validate_json(reply)

    def factors(
        self,
        rank: int = 5,
        method: Method | None = None,
        *,
        samples: int | None = None,
        iterations: int = 10,
        seed: int = 0,
        scale: Scale = "none",
        split_samples: bool = False,
    ) -> Factors:
        """See `Summary.factors`."""
        query = {"rank": rank, "method": method, "scale": scale, "format": "npz", "seed": seed}
        sampling = {"samples": samples, "iterations": iterations, "split_samples": split_samples}
        return Factors.from_npz(self._ask("GET", "/v1/factors", {**query, **sampling}))

    def components(self, rank: int = 5, top: int = 10, **solve: Any) -> Components:
        """Only the `top` columns of each component. Also takes the keywords of `factors`."""
        query = {"rank": rank, "top": top, **solve}
        return Components.model_validate_json(self._ask("GET", "/v1/components", query))

    def related(
        self, matrix: str, col: str | int, count: int = 10, *, scale: Scale = "none"
    ) -> Related:
        """See `Summary.related`."""
        query = {"matrix": matrix, "col": col, "count": count, "scale": scale}
        return msgspec.json.decode(self._ask("GET", "/v1/related", query), type=Related)

    def estimate(
        self, a_ids: Iterable[str | int], b_ids: Iterable[str | int], *, scale: Scale = "none"
    ) -> Estimates:
        """See `Summary.estimate`."""
        body = _json({"a_ids": list(a_ids), "b_ids": list(b_ids), "scale": scale})
        reply = self._ask("POST", "/v1/estimates", content=body, headers=_JSON)
        return msgspec.json.decode(reply, type=Estimates)

    def find_columns(self, matrix: str, text: str, count: int = 20) -> list[str]:
        """See `Summary.find_columns`."""
        query = {"matrix": matrix, "text": text, "count": count}
        return Columns.model_validate_json(self._ask("GET", "/v1/columns", query)).ids

    def status(self) -> Status:
        return Status.model_validate_json(self._ask("GET", "/v1/status"))

    def metrics(self) -> str:
        """In Prometheus's text format."""
        return self._ask("GET", "/metrics").decode()

    def ready(self) -> bool:
        """Whether the server answers, and its workers can consume. `status` says why not."""
        try:
            self._ask("GET", "/readyz")
        except SmppcaError:
            return False
        return True

    def snapshot(self, path: str | os.PathLike[str]) -> None:
        """Download a snapshot. `path` is replaced only once the new file is whole and on disk."""
        with replacing(Path(path)) as file, self._stream("GET", "/v1/snapshot") as reply:
            for chunk in reply.iter_bytes():
                file.write(chunk)

    def restore(self, path: str | os.PathLike[str]) -> Status:
        """Replace the server's state with a snapshot's."""
        return self._upload("PUT", "/v1/snapshot", path)

    def merge(self, path: str | os.PathLike[str]) -> Status:
        """Add a snapshot's events to the server's."""
        return self._upload("POST", "/v1/merge", path)

    def _source_state(self) -> SourceState:
        reply = self._ask("GET", "/v1/sources", timeout=_WORKER_TIMEOUT)
        return msgspec.json.decode(reply, type=SourceState)

    def _commit(self, commit: Commit) -> None:
        self._ask(
            "POST", "/v1/commits", content=commit.encode(), headers={"Content-Type": MEDIA_TYPE}
        )

    def _report(self, name: str, report: WorkerReport) -> SourceState:
        route, body = f"/v1/workers/{quote(name, safe='')}", _json(report)
        reply = self._ask("PUT", route, content=body, headers=_JSON, timeout=_WORKER_TIMEOUT)
        return msgspec.json.decode(reply, type=SourceState)

    def _upload(self, method: str, route: str, path: str | os.PathLike[str]) -> Status:
        headers = {"Content-Type": "application/octet-stream"}
        with open(path, "rb") as file:
            reply = self._ask(method, route, content=file, headers=headers)
        return Status.model_validate_json(reply)

    def _ask(
        self, method: str, route: str, query: Mapping[str, Any] | None = None, **request: Any
    ) -> bytes:
        given = {name: value for name, value in (query or {}).items() if value is not None}
        with self._stream(method, route, params=given, **request) as reply:
            return reply.read()

    @contextmanager
    def _stream(self, method: str, route: str, **request: Any) -> Iterator[httpx.Response]:
        shown = self._url.copy_with(userinfo=b"")
        try:
            with self._http.stream(method, route, **request) as reply:
                if not reply.is_success or "html" in reply.headers.get("content-type", ""):
                    raise _refusal(reply, shown)
                yield reply
        except httpx.RequestError as error:
            cause = str(error) or type(error).__name__
            raise ServerUnreachable(
                f"no answer from {shown} ({cause}): is `smppca serve` running there?"
            ) from error


class _Problem(msgspec.Struct):
    code: str
    detail: str


def _refusal(reply: httpx.Response, url: httpx.URL) -> SmppcaError:
    try:
        problem = msgspec.json.decode(reply.read(), type=_Problem)
    except (msgspec.DecodeError, UnicodeError):
        # Such as a proxy's 502 while the server restarts, or its login page.
        return ServerUnreachable(f"{url} answered {reply.status_code}, and not as smppca does")
    return _ERRORS.get(problem.code, SmppcaError)(problem.detail)


def _parse_url(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host or (parsed.port or 0) >= 2**16:
        raise InvalidSetting("the server's address must look like http://127.0.0.1:8000")
    return parsed


def _json(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=_plain)


def _plain(value: object) -> object:
    """NumPy's scalars and pandas' times are what the entries of a data frame come as."""
    if isinstance(value, np.generic):
        return str(value) if isinstance(value, np.datetime64) else value.item()
    if isinstance(value, datetime):
        return value.isoformat()
    raise InvalidEvent(f"a {type(value).__name__} cannot be sent as JSON")
