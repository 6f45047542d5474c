"""The median filter on cloud type, and phase from type."""

from typing import NamedTuple

import numpy as np

from ..compute.kernel import MISSING, Categories, kernel
from ..compute.lanes import each_run, pick, where
from ..compute.stage import Window, stage
from .cloud_types import PHASE_OF_TYPE, CloudType, is_ice, is_water
from .type_tree import UnfilteredType


class Phase(NamedTuple):
    type: Categories
    phase: Categories
    flags: Categories


@stage(context=1)
def filter_type(around: Window[UnfilteredType], raw: UnfilteredType) -> Phase:
    """Type and phase after a 3 x 3 median (Wolf et al. 2013, step 3 of the type's flowchart)."""
    phase = Phase(np.empty_like(raw.type), np.empty_like(raw.type), raw.flags)
    framed = np.zeros((len(raw.type) + 2, raw.type.shape[1] + 2), np.int8)
    framed[:, 1:-1] = around.fields.type
    _median_filter(framed, raw.frozen, phase)
    return phase


@kernel
def _median_filter(framed: Categories, frozen: Categories, out: Phase) -> None:
    """Take the median among typed clouds only, so that it never disagrees with the mask or thaws a frozen top."""
    for y, x in each_run(out.type.shape):
        own, counts, total = framed[y + 1, x + 1], 0, 0
        for neighbour in range(9):
            kind = framed[y + neighbour // 3, x + neighbour % 3]
            typed = is_water(kind) | is_ice(kind)
            counts, total = counts + where(typed, 1 << (4 * kind & 31), 0), total + typed
        # Of two middle values, the one nearer the pixel's own is taken.
        median = min(max(own, _ranked(counts, total - 1 >> 1)), _ranked(counts, total >> 1))
        kind = where((is_water(own) | is_ice(own)) & (is_ice(median) | (frozen[y, x] == 0)), median, own)
        out.type[y, x] = kind
        out.phase[y, x] = where(kind == MISSING, MISSING, pick(PHASE_OF_TYPE, (max(kind, 0),)))


@kernel
def _ranked(counts: int, rank: int) -> int:
    """The type of this rank among the neighbours. `counts` has four bits for each type."""
    found = passed = 0
    for kind in range(CloudType.UNKNOWN.value):
        passed += counts >> 4 * kind & 15
        found += passed <= rank
    return found
