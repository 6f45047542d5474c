"""Pixels that share their group and their kind, gathered so that they fill the lanes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernel import Integers, kernel
from .lanes import (
    LANES,
    columns_of,
    distinct,
    each_run_down,
    every_lane,
    how_many,
    in_run,
    only,
    scattered,
    to_the_front,
)
from .numbering import slot_of

SKIP = -1
_COLUMN_BITS = 16
_SLOTS = 1024  # for the batches being filled; a strip needs a few dozen


class Batches(NamedTuple):
    pixels: NDArray[np.int32]  # batch, lane: line and column in one number. A short batch repeats its first.
    group: NDArray[np.int32]
    kind: NDArray[np.int32]


def sort_into_batches(groups: Integers, kinds: np.ndarray) -> Batches:
    """Batches of the pixels that share a group and a kind, which is a small number or SKIP.

    They come strip by strip, so that their nodes and pixels stay in the cache. What a kernel does with a pixel must not
    depend on its companions.
    """
    lines, columns = kinds.shape
    if columns > 1 << _COLUMN_BITS or lines >= 1 << 31 - _COLUMN_BITS:
        raise ValueError(f"a block of {lines} x {columns} pixels is too large")
    kinds = np.ascontiguousarray(kinds, np.int32)
    most, slots = kinds.size // 8, np.empty((_SLOTS, 2), np.int64)
    while True:
        room = Batches(np.empty((most, LANES), np.int32), np.empty(most, np.int32), np.empty(most, np.int32))
        if (count := _fill_batches(groups, kinds, slots, room.pixels.ravel(), room)) <= most:
            return Batches(room.pixels[:count], room.group[:count], room.kind[:count])
        most = 4 * count


@kernel
def batch_pixels(batches: Batches, batch: int, columns: int) -> tuple[int, int]:
    """The lines and columns of a batch's pixels, as indices for arrays of so many columns."""
    later = min(batch + 1, len(batches.kind) - 1)
    return scattered(_lines_and_columns(batches, batch), _lines_and_columns(batches, later), columns)


@kernel
def _lines_and_columns(batches: Batches, batch: int) -> tuple[int, int]:
    pixels = batches.pixels[batch, every_lane()]
    return pixels >> _COLUMN_BITS, pixels & (1 << _COLUMN_BITS) - 1


@kernel
def _fill_batches(groups: Integers, kinds: Integers, slots: Integers, places: Integers, out: Batches) -> int:
    """Add each pixel to the open batch of its group and kind. Return how many batches there are, or too many.

    A slot holds a key and its next free place in `places`, which is `out.pixels` in one row. When two keys meet in a
    slot, a batch only stays short.
    """
    count, lanes = 0, every_lane()
    for slot in range(_SLOTS):
        slots[slot, 1] = 0
    for y, x in each_run_down(kinds.shape):
        own_group, own_kind, pixel = groups[y, x], kinds[y, x], y << _COLUMN_BITS | columns_of(x)
        for kind in distinct(own_kind, in_run(x) & (own_kind >= 0)):
            for group in distinct(own_group, in_run(x) & (own_kind == kind)):
                alike, key = in_run(x) & (own_kind == kind) & (own_group == group), group << 32 | kind
                slot, pixels, number = slot_of(key, _SLOTS), to_the_front(pixel, alike), how_many(alike)
                free = slots[slot, 1] if slots[slot, 0] == key else 0
                fitting = min(-free % LANES, number)
                places[only(lanes + free, columns_of(lanes) < fitting)] = pixels
                if number > fitting:
                    if count == len(out.kind):
                        return count + 1
                    rest = (columns_of(lanes) >= fitting) & (columns_of(lanes) < number)
                    for leading in distinct(pixels, columns_of(lanes) == fitting):
                        out.pixels[count, lanes] = leading
                    out.group[count], out.kind[count] = group, kind
                    free, count = count * LANES - fitting, count + 1
                    places[only(lanes + free, rest)] = pixels
                slots[slot, 0], slots[slot, 1] = key, free + number
    return count
