"""Gather finished blocks into a granule's products."""

import math
import mmap
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from ..monitoring.quality import BandGaps, Tally, degradations
from ..monitoring.range_checks import copy_checked
from ..stages.catalogue import GEOLOCATION, PIXEL_FLAGS, Category, PackedBytes, Product, Quantity, Variable
from ..stages.kernel import MISSING
from ..stages.mask import Mask, MaskBinary
from ..stages.screening import Observations, PixelFlag
from ..stages.surface import Surface
from .blocks import Block
from .plan import context_lines
from .segment import Granule
from .weather_source import CLIMATOLOGY

ALWAYS_NEEDED = (Observations, Surface, Mask)
_context_lines = cache(context_lines)


class GranuleProducts:
    """Missing is NaN in a quantity and MISSING in a category."""

    def __init__(self, granule: Granule, products: Sequence[Product]) -> None:
        self.granule, self._asked = granule, products
        self.tally = Tally()
        self.nwp_sources: dict[str, None] = {}  # an ordered set
        self.geolocation = {variable.name: _blank(variable, granule) for variable in GEOLOCATION}
        self.arrays = {product.name: {v.name: _blank(v, granule) for v in product.variables} for product in products}
        for product in products:
            arrays = self.arrays[product.name]
            arrays[product.quality] = _padded(granule, arrays[product.quality].dtype, product.bad_quality)
            arrays[PIXEL_FLAGS.name] = _padded(granule, PIXEL_FLAGS.dtype, PixelFlag.SCAN_ABSENT)
        self._rows_to_come = len(granule.observed)
        self._gaps, self._after_gap = BandGaps(), False
        self._flags_seen = 0
        # Products that have fitted no pixel so far. Their quantities are left unwritten, to take no memory.
        self.left_out = {product.name for product in products if product.inapplicable is not None}

    @property
    def products(self) -> list[Product]:
        return [product for product in self._asked if product.name not in self.left_out]

    @property
    def complete(self) -> bool:
        return self._rows_to_come == 0

    @property
    def degraded(self) -> list[str]:
        return degradations(self.tally, self._flags_seen, self._after_gap, self._gaps)

    def add(self, block: Block) -> None:
        observed, on_climatology = block.fields[Observations], block.fields[Surface].on_climatology
        rows = slice(block.rows.start, block.rows.stop)
        for variable in GEOLOCATION:
            self.geolocation[variable.name][rows] = getattr(observed, variable.field)
        flags = observed.flags | on_climatology * np.uint16(PixelFlag.CLIMATOLOGY)
        for product in self._asked:
            self._add_product(product, block, rows, flags.copy())

        binary, zenith = block.fields[Mask].binary, observed.solar_zenith
        counted = (binary != MISSING, binary == MaskBinary.CLOUDY.value, zenith < 90)
        self.tally = self.tally.plus(
            Tally(*(int(np.count_nonzero(c)) for c in (*counted, flags & PixelFlag.SCAN_ABSENT.value)))
        )
        self.nwp_sources |= dict.fromkeys(block.nwp_sources + (CLIMATOLOGY,) * bool(on_climatology.any()))
        self._gaps.add(observed)
        self._after_gap |= block.overpass.after_gap and block.lines.start == 0
        self._rows_to_come -= len(block.rows)
        if self.complete:
            self.arrays = {product.name: self.arrays[product.name] for product in self.products}

    def _add_product(self, product: Product, block: Block, rows: slice, flags: np.ndarray) -> None:
        fields, arrays = block.fields[product.fields], self.arrays[product.name]
        if product.name in self.left_out:
            fitting = (fields.quality != product.inapplicable) & (block.fields[Mask].binary != MISSING)
            if fitting.any():
                self.left_out.remove(product.name)
                for variable in product.variables:
                    if isinstance(variable, Quantity):
                        arrays[variable.name][: rows.start] = np.nan
        failed = np.zeros(flags.shape, np.bool_)
        for variable in product.variables:
            if not (product.name in self.left_out and isinstance(variable, Quantity)):
                copy_checked(variable, getattr(fields, variable.field), arrays[variable.name][rows], failed)
        arrays[product.quality][rows][failed] = product.bad_quality
        flags[failed] |= PixelFlag.OUTPUT_OUT_OF_RANGE.value

        # A line this near the end cannot have left the line buffers before the end was known.
        lines, context = np.array(block.lines), _context_lines(product.fields)
        short = (lines < context) | (block.overpass.ended & (lines >= block.overpass.lines - context))
        flags[short] |= PixelFlag.SHORT_CONTEXT.value
        arrays[PIXEL_FLAGS.name][rows] = flags
        self._flags_seen |= int(np.bitwise_or.reduce(flags, None))


def _blank(variable: Variable, granule: Granule) -> np.ndarray:
    if isinstance(variable, PackedBytes):
        return _padded(granule, np.uint8, 0, variable.count)
    return (
        _padded(granule, variable.dtype, MISSING)
        if isinstance(variable, Category)
        else _padded(granule, np.float32, np.nan)
    )


def _padded(granule: Granule, dtype: DTypeLike, padding: float, *depth: int) -> np.ndarray:
    """The observed rows are left untouched, and outside the heap they take no memory until their blocks come."""
    shape = *granule.shape, *depth
    pages = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE)
    array = np.frombuffer(pages, dtype).reshape(shape)
    array[: granule.observed.start] = array[granule.observed.stop :] = padding
    return array
