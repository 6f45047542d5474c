"""Gather finished blocks into a granule's products."""

import math
import mmap
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..monitoring.quality import CLOUDY_PHASES, BandGaps, Quality, Tally, count_codes, degradations
from ..monitoring.quicklook import Sketch
from ..monitoring.range_checks import copy_checked
from ..stages.catalogue import GEOLOCATION, PIXEL_FLAGS, Category, PackedBytes, Product, Quantity, Variable
from ..stages.clear_sea import ClearSeaSums
from ..stages.kernel import MISSING
from ..stages.mask import Mask, MaskBinary
from ..stages.screening import Observations, PixelFlag
from ..stages.surface import Surface
from .blocks import Block
from .plan import context_lines
from .segment import Granule
from .weather_source import CLIMATOLOGY

ALWAYS_NEEDED = (Observations, Surface, Mask, ClearSeaSums)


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
        self._clear_sea = ClearSeaSums.none()
        self.sketch = Sketch(granule.shape)
        self.lines_after = max(context_lines(product.fields) for product in products)  # that it had as context
        self.interrupted = False  # the stream stopped before its scans or its context had all come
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

    @property
    def lacks_a_band(self) -> bool:
        return self._gaps.lacks_a_band

    @property
    def lost_lines(self) -> int:
        return self.tally.lost // self.granule.shape[1]

    @cached_property
    def quality(self) -> Quality:
        """Once it is complete."""
        phases, retrievals = {}, {}
        if "phase" in self.arrays:
            phases = {name: count_codes(self.arrays["phase"]["CloudPhase"], [c]) for name, c in CLOUDY_PHASES.items()}
        for product in self.products:
            if product.converged:
                qualities = self.arrays[product.name][product.quality]
                converged = count_codes(qualities, product.converged)
                retrievals[product.name] = converged, converged + count_codes(qualities, product.diverged)
        observed = len(self.granule.observed) * self.granule.shape[1]
        return Quality(observed, self.tally, phases, retrievals, self._clear_sea)

    def add(self, block: Block) -> None:
        observed, on_climatology = block.fields[Observations], block.fields[Surface].on_climatology
        rows = slice(block.rows.start, block.rows.stop)
        for variable in GEOLOCATION:
            self.geolocation[variable.name][rows] = getattr(observed, variable.field)
        flags = observed.flags | on_climatology * np.uint16(PixelFlag.CLIMATOLOGY)
        failed = np.zeros(flags.shape, np.bool_)
        for product in self._asked:
            failed |= self._add_product(product, block, rows, flags.copy())

        binary, zenith = block.fields[Mask].binary, observed.solar_zenith
        flagged = (flags & flag.value for flag in (PixelFlag.SCAN_ABSENT, PixelFlag.INPUT_OUT_OF_RANGE))
        counted = (
            binary != MISSING,
            binary == MaskBinary.CLOUDY.value,
            (zenith < 90) & (binary != MISSING),
            *flagged,
            failed,
        )
        self.tally = self.tally.plus(Tally(*(int(np.count_nonzero(pixels)) for pixels in counted)))
        self._clear_sea = ClearSeaSums(*np.add(self._clear_sea, block.fields[ClearSeaSums]))
        self.sketch.add(rows.start, observed)
        self.nwp_sources |= dict.fromkeys(block.nwp_sources + (CLIMATOLOGY,) * bool(on_climatology.any()))
        self._gaps.add(observed)
        self._after_gap |= block.overpass.after_gap and block.lines.start == 0
        self._rows_to_come -= len(block.rows)
        if self.complete:
            self.arrays = {product.name: self.arrays[product.name] for product in self.products}
            if (end := block.overpass.end) is not None and end - block.lines.stop < self.lines_after:
                self.lines_after, self.interrupted = max(end - block.lines.stop, 0), block.overpass.interrupted

    def _add_product(self, product: Product, block: Block, rows: slice, flags: np.ndarray) -> np.ndarray:
        """Returns where a value failed its range check."""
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
        lines, context = np.array(block.lines), context_lines(product.fields)
        short = (lines < context) | (lines >= (block.overpass.end or np.inf) - context)
        flags[short] |= PixelFlag.SHORT_CONTEXT.value
        arrays[PIXEL_FLAGS.name][rows] = flags
        self._flags_seen |= int(np.bitwise_or.reduce(flags, None))
        return failed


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
