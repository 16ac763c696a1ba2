"""Gives freed memory back to the system.

Allocators keep what a thread has freed for that thread. After a solve or a checkpoint that is
hundreds of megabytes, which the next one, on another thread, would add to.
"""

import ctypes
import os

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # Only glibc has it.


def use_one_allocator() -> None:
    """Call this before Arrow is imported. Its own allocator is trimmed thread by thread."""
    if _malloc_trim:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def trim_heap() -> None:
    if _malloc_trim:
        _malloc_trim(0)
