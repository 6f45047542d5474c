"""Tune the heap, and tell a lack of memory from other faults: libraries often report it as a damaged file."""

import ctypes
import errno
import mmap
import re
from contextlib import suppress

TOO_LITTLE_MEMORY = "too little memory; free some, allow the process more, or use fewer threads or products"
_SPARE_BYTES = 256 << 20  # more than a library asks for at once without saying that it failed to get it
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_SAYS_SO = re.compile(
    r"memory allocation|(unable to|can't|cannot) allocate (\w+ ){0,3}(memory|buffer)|out of memory|bad_alloc"
    r"|can't start new thread",
    re.IGNORECASE,
)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether the error comes of too little memory: it says so, or it names no other cause and none is left."""
    if isinstance(error, MemoryError):
        return True
    if isinstance(error, ExceptionGroup):
        return any(map(is_out_of_memory, error.exceptions))
    if isinstance(error, OSError) and (error.errno or 0) > 0:  # netCDF's own codes are negative
        return error.errno == errno.ENOMEM
    return bool(_SAYS_SO.search(str(error))) or not has_spare_memory()


def check_memory(error: Exception) -> None:
    """Raise MemoryError if that is what the error comes of, so that no file is blamed for it."""
    if is_out_of_memory(error):
        raise MemoryError(TOO_LITTLE_MEMORY) from error


def has_spare_memory() -> bool:
    """Whether a modest block could still be had. It is never touched, so asking costs nothing."""
    try:
        mmap.mmap(-1, _SPARE_BYTES, mmap.MAP_PRIVATE).close()
    except (OSError, MemoryError):
        return False
    return True


def tune_heap(largest_kept: int = 9 << 19) -> None:
    """Make glibc use one heap, and keep what is freed.

    glibc gives each thread a heap and keeps what each frees. One heap lowers peak memory by a quarter. Left to
    itself it also hands back each block's arrays, only to fault them in again. Larger arrays than those are
    mapped apart, since they would leave holes of 50 MB in all.
    """
    with suppress(OSError, AttributeError):
        for option, value in ((_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, largest_kept), (_M_TRIM_THRESHOLD, 256 << 20)):
            ctypes.CDLL("libc.so.6").mallopt(option, value)


def release_free_memory() -> None:
    """Hand the holes in the heap back to the system. In a service they would come to some 50 MB."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
