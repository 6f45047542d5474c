"""A program that compiles the kernels of the products named, from the last to the first.

A run with an empty cache starts it (pipeline/compiling.py), and works from the first. Where the two meet, each finds
the other's kernels in the cache. If this fails, the run only compiles more itself.
"""

import asyncio
import sys
from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
from numba.core.registry import CPUDispatcher

from ...config.settings import Settings
from ...monitoring.pulse import Pulse
from ..run import open_pipeline
from .warm_up import warm_up

Call = tuple[Any, tuple[Any, ...]]  # a kernel, and the types of its arguments


def rehearse(products: Sequence[str]) -> list[Call]:
    """The calls of kernels that a run makes, in order. None is compiled or run, so tables load as nonsense."""
    calls: dict[Call, None] = {}

    def note(kernel: Any, *arguments: Any) -> int:
        calls[kernel, tuple(map(kernel.typeof_pyval, arguments))] = None
        _clear_integers(arguments)
        return 1  # where a kernel says whether there is work, there is

    settings = Settings(products=tuple(name for name in products if name != "classes"), threads=1)
    with patch.object(CPUDispatcher, "__call__", note), open_pipeline(settings, print, Pulse()) as pipeline:
        asyncio.run(warm_up(pipeline))
    return list(calls)


def _clear_integers(given: object) -> None:
    """Zero the whole numbers that a kernel might have written, since a stage may go on to index with them."""
    if isinstance(given, tuple):
        for part in given:
            _clear_integers(part)
    elif isinstance(given, np.ndarray) and given.dtype.kind in "iu" and given.flags.writeable:
        given.fill(0)


if __name__ == "__main__":
    for called, types in reversed(rehearse(sys.argv[1:])):
        called.compile(types)
