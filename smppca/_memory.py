"""Refuse work that would not fit in memory, before it starts."""

from pathlib import Path

import psutil

from smppca.errors import MemoryLimit

_CGROUP = Path("/sys/fs/cgroup")


def require_memory(work: str, needed: int, limit: int | None, remedy: str = "") -> None:
    available = _available()
    allowed, why = (available, "free") if limit is None or limit > available else (limit, "allowed")
    if needed > allowed:
        raise MemoryLimit(
            f"{work} needs about {size_text(needed)} of memory, and {size_text(allowed)} is {why}"
            + (f": {remedy}" if remedy else "")
        )


def size_text(size: float) -> str:
    """
    >>> size_text(3 << 29)
    '1.5 GiB'
    """
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:,.1f} TiB"


def _available() -> int:
    """Free memory, within the container's limit if there is one."""
    available = int(psutil.virtual_memory().available)
    try:
        usage = dict(line.split() for line in (_CGROUP / "memory.stat").read_text().splitlines())
        return min(available, int((_CGROUP / "memory.max").read_text()) - int(usage["anon"]))
    except (OSError, ValueError, KeyError):
        return available
