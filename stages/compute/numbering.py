"""Number the distinct keys of a field, as np.unique would but without sorting, for keys that neighbours share."""

import numpy as np
from numpy.typing import NDArray

from .kernel import Integers, kernel
from .lanes import distinct, each_run, in_run, where

_SCRAMBLE = 0x61C8864680B583EB  # Fibonacci hashing (Knuth, volume 3, section 6.4)
_FEWEST_SLOTS = 4096


def number_keys(keys: NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The distinct keys as they first come, and each element's place among them."""
    slots, numbers = _FEWEST_SLOTS, np.empty_like(keys)
    while True:
        found = np.empty(slots // 2, np.int32)
        if (count := _number_keys(keys, np.zeros(slots, np.int32), found, numbers)) <= len(found):
            return found[:count], numbers
        slots *= 8


@kernel
def slot_of(key: int, slots: int) -> int:
    """Where a key belongs in a hash table, whose size is a power of two."""
    mixed = key * _SCRAMBLE
    return (mixed >> 54 ^ mixed >> 32) & slots - 1


@kernel
def _number_keys(keys: Integers, slots: Integers, found: Integers, out: Integers) -> int:
    """How many distinct keys there are, or one more than `found` can hold. A slot in use holds a number plus one."""
    count = 0
    for y, x in each_run(keys.shape):
        own, numbers = keys[y, x], 0
        for key in distinct(own, in_run(x)):
            slot = slot_of(key, len(slots))
            while slots[slot] and found[slots[slot] - 1] != key:
                slot = slot + 1 & len(slots) - 1
            if not slots[slot]:
                if count == len(found):
                    return count + 1
                found[count], slots[slot], count = key, count + 1, count + 1
            numbers = where(own == key, slots[slot] - 1, numbers)
        out[y, x] = numbers
    return count
