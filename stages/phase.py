"""The median filter on cloud type, and phase from type."""

from typing import NamedTuple

import numpy as np

from .cloud_types import PHASE_OF_TYPE, CloudType, is_ice, is_water
from .kernel import MISSING, Categories, Integers, each_pixel, kernel, missing_categories
from .stage import Window, stage
from .type_tree import RawType


class Phase(NamedTuple):
    type: Categories
    phase: Categories
    flags: Categories


@stage(context=1)
def filter_type(around: Window[RawType], raw: RawType) -> Phase:
    phase = Phase(raw.type.copy(), missing_categories(*raw.type.shape), raw.flags)
    _median_filter(around.fields, np.zeros(len(CloudType), np.int64), phase)
    return phase


@kernel
def _median_filter(raw: RawType, counts: Integers, out: Phase) -> None:
    """Among typed clouds only, so the filter never disagrees with the mask. It cannot thaw a frozen top."""
    lines, columns = out.type.shape
    for y, x in each_pixel((lines, columns)):
        kind = out.type[y, x]
        if is_water(kind) or is_ice(kind):
            counts[:] = 0
            total = 0
            for line in range(y, y + 3):
                for column in range(max(x - 1, 0), min(x + 2, columns)):
                    neighbour = raw.type[line, column]
                    if is_water(neighbour) or is_ice(neighbour):
                        counts[neighbour] += 1
                        total += 1
            # Of two middle values, the one nearer the pixel's own is taken.
            kind = min(max(kind, _ranked(counts, (total - 1) // 2)), _ranked(counts, total // 2))
            if is_ice(kind) or not raw.frozen[y + 1, x]:
                out.type[y, x] = kind
        if kind != MISSING:
            out.phase[y, x] = PHASE_OF_TYPE[out.type[y, x]]


@kernel
def _ranked(counts: Integers, rank: int) -> int:
    kind = 0
    while rank >= counts[kind]:
        rank -= counts[kind]
        kind += 1
    return kind
