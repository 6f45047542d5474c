"""Lets a kernel that is written for one pixel run on LANES pixels at once, in vector instructions.

An index from `each_run` or a batch stands for LANES pixels, and so does every value computed from it, in float32.
Arithmetic, `math` and indexing read as usual. Only choices differ: `where` stands for `if`, `& | ~` for `and or not`,
and a loop goes on while `anywhere` it has work. No lane may depend on another, or cutting would show.
The same kernels still take plain numbers.
"""

from . import indexing, operators  # noqa: F401 - they teach numba as they are imported
from .across import as_bits, how_many, least_of_lanes, sum_of_lanes, to_the_front, union_of_lanes
from .choices import Which, anywhere, distinct, where
from .functions import reinterpreted
from .pairs import pair_product, paired
from .runs import columns_of, each_run, each_run_down, every_lane, in_run, only
from .scattered import scattered
from .short_rows import SHORT_ROW, known_shape, pick
from .values import LANES

__all__ = [
    "LANES",
    "SHORT_ROW",
    "Which",
    "anywhere",
    "as_bits",
    "columns_of",
    "distinct",
    "each_run",
    "each_run_down",
    "every_lane",
    "how_many",
    "in_run",
    "known_shape",
    "least_of_lanes",
    "only",
    "pair_product",
    "paired",
    "pick",
    "reinterpreted",
    "scattered",
    "sum_of_lanes",
    "to_the_front",
    "union_of_lanes",
    "where",
]
