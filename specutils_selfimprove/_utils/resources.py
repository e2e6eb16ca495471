"""Limiting the threads of BLAS, and tuning the memory allocator."""

import ctypes
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np

#: Just under the 32 MB up to which glibc adapts its thresholds to the blocks that are freed.
_LARGEST_REUSED = 31_000_000
#: glibc's number for the option that limits the number of heaps.
_M_ARENA_MAX = -8


@cache
def _controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        # Only speed depends on it.
        return None
    return ThreadpoolController()


def without_blas_threads() -> AbstractContextManager:
    """Limit BLAS to one thread. Its own threads keep spinning after a call, and slow ours."""
    return _controller().limit(limits=1, user_api="blas") if _controller() else nullcontext()


def reuse_freed_memory() -> None:
    """Free one large block, after which glibc reuses temporaries and does not map each anew.

    That saves a tenth of the time on a few hundred short spectra.
    """
    np.empty(_LARGEST_REUSED, np.uint8)


def return_freed_memory() -> None:
    """Hand what was freed back to the system. glibc would keep it for the thread that had it."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def share_one_heap() -> None:
    """Make all threads allocate from one heap, so that each can reuse what the others have freed.

    This lasts for the whole process, so only the command does it.
    """
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "mallopt"):
        library.mallopt(_M_ARENA_MAX, 1)
