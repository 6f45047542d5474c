"""Gather finished blocks into a granule's products."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from ....config.errors import FileError
from ....config.sensors import Role
from ....config.settings import Settings
from ....monitoring.pictures.palettes import STYLES
from ....monitoring.pictures.quicklook import FalseColourThumbnail
from ....monitoring.quality import CLOUDY_PHASES, NOTABLE_SHARE, BandGaps, FlagCounts, Quality, Tally, degradations
from ....monitoring.range_checks import Failed, copy_checked
from ....stages.background.screening import LIMITS, Observations, PixelFlag
from ....stages.background.surface import Surface
from ....stages.background.variables import GEOLOCATION, PIXEL_FLAGS
from ....stages.compute.kernel import MISSING
from ....stages.compute.product import Extent, Product, Quantity
from ....stages.geometry.variables import SCAN_TIME
from ....stages.mask.bayes import Mask, MaskBinary
from ....stages.mask.clear_sea import ClearSeaSums
from ....stages.solar_mask.perceptrons import SolarFlag, SolarMask, SolarQuality
from ...storage.chunks import OnChunk, PackedArray, Unpacking
from ..blocks import CLIMATOLOGY, Block
from ..plan import context_lines
from ..segment import Granule
from .reception import Context, Reception, count_band_lines, lines_that_came, runs_of
from .variables import PixelVariable

WRONG_SUN, NO_WINDOW = "needs another sun height", "needs an 11 um band"


def fields_needed(products: Sequence[Product]) -> set[type]:
    """The types of fields that a block must hold for these products to be assembled."""
    thermal = {Mask, ClearSeaSums} if any(product.thermal for product in products) else set()
    return {Observations, Surface, *thermal, *(product.fields for product in products)}


class GranuleProducts:
    """A granule's products, filled in block by block. Missing is NaN in a quantity and MISSING in a category."""

    def __init__(self, granule: Granule, products: Sequence[Product], settings: Settings, on_chunk: OnChunk) -> None:
        self.granule, self._asked, self.settings = granule, products, settings
        self.tally = Tally()
        self.nwp_sources: dict[str, None] = {}  # an ordered set
        self.positions = {variable.name: PixelVariable(variable, granule, on_chunk) for variable in GEOLOCATION}
        extent = Extent(*granule.shape, granule.pixel_size)
        self.reducers = {product.name: product.reducer(extent, settings) for product in products if product.reducer}
        self._by_pixel = {p.name: _blank_product(p, granule, on_chunk) for p in products if not p.reducer}
        self.variables: dict[str, Mapping[str, PixelVariable | np.ndarray]] = {}  # by product, once it is complete
        self._rows_to_come = len(granule.observed)
        self._gaps, self._after_gap = BandGaps(granule.sensor, any(product.thermal for product in products)), False
        self._flags, self._cells_failed, self._has_window = FlagCounts(), False, False
        self.line_times = np.full(granule.shape[0], np.nan)  # of the lines that have a valid pixel
        self.lines_came = np.zeros(granule.shape[0], np.bool_)
        self._band_lines, self._context = 0, Context()
        self._has_place, self._in_the_dark = False, True
        self._clear_sea = ClearSeaSums.none()
        self.lines_after = max(context_lines(product.fields) for product in products)  # that it had as context
        self.interrupted = False  # the stream stopped before its scans or its context had all come
        self.early = False  # it was made before its context had come, and final products will follow
        # Products that have fitted no pixel so far, and why. Their quantities are not packed meanwhile.
        self.left_out = {product.name: WRONG_SUN for product in products if product.inapplicable is not None}
        if settings.quicklooks or settings.maps:
            drawn = (own[name] for own in self._by_pixel.values() for name in own.keys() & STYLES.keys())
            for variable in (*self.positions.values(), *drawn):
                variable.keep_sample(self.thumbnail.sampling)

    @property
    def products(self) -> list[Product]:
        """The products asked for, less those left out."""
        return [product for product in self._asked if product.name not in self.left_out]

    @property
    def arrays(self) -> dict[str, Unpacking]:
        """The values, by product and variable. Each look-up unpacks a whole variable."""
        return {product: Unpacking(variables) for product, variables in self.variables.items()}

    @property
    def geolocation(self) -> Unpacking:
        return Unpacking(self.positions)

    @cached_property
    def thumbnail(self) -> FalseColourThumbnail:
        """The imagery, which is blank unless the settings ask for quicklooks or maps, and whole only for maps."""
        return FalseColourThumbnail(self.granule.shape, self.settings.maps)

    @property
    def complete(self) -> bool:
        return self._rows_to_come == 0

    @property
    def degraded(self) -> list[str]:
        flags = self._flags.notable(self._in_sight) | PixelFlag.OUTPUT_OUT_OF_RANGE * self._cells_failed
        return degradations(self.tally, flags, self._after_gap, self._gaps)

    @property
    def failure(self) -> FileError | None:
        """The error of a granule that yields no valid pixel, unless only because it is night."""
        sensor, sunlight_serves = self.granule.sensor, [not product.thermal for product in self._asked]
        by_day_only = all(sunlight_serves) or (any(sunlight_serves) and not sensor.names_for(Role.WINDOW))
        if (self.tally.valid and not self._is_starved) or (by_day_only and self._has_place and self._in_the_dark):
            return None
        causes = [cause for cause in self.degraded if CLIMATOLOGY not in cause]
        if not (sensor.names_for(Role.WINDOW) or any(sunlight_serves)):
            causes.append(f"{sensor.name} has no 11 um band, so it gives only --products solar-mask")
        origin = next(iter(self.granule.sources), "input")
        return FileError(origin, f"{self.granule} has no valid pixel" + f" ({'; '.join(causes)})" * bool(causes))

    @property
    def _is_starved(self) -> bool:
        """Whether there are clouds, but each product is a retrieval that could try none for lack of a band."""
        products, retrievals = self.products, self.quality.retrievals
        untried = all(retrievals.get(product.name) == (0, 0) for product in products)
        return bool(products and untried and self.tally.cloudy and self.lacks_a_band)

    @cached_property
    def reception(self) -> Reception:
        """What the products rest on, once it is complete."""
        granule, seconds = self.granule, self.granule.scan_seconds or 0.0
        scans = runs_of(self.line_times[~np.isnan(self.line_times)], seconds) if seconds else ()
        on_climatology = CLIMATOLOGY in self.nwp_sources
        return Reception(granule.sources, scans, seconds, self._band_lines, 0.0, on_climatology, self._context)

    @cached_property
    def checksum(self) -> int:
        """Of all its values, once it is complete. It tells a mere repeat from input that was changed in place."""
        total = isal_zlib.crc32(repr((self.granule.sources, self.degraded)).encode())
        for values in (values for own in (self.positions, *self.variables.values()) for values in own.values()):
            for _, part in values.chunks() if isinstance(values, PackedArray) else [((), values.tobytes())]:
                total = isal_zlib.crc32(part, total)
        return total

    @property
    def lacks_a_band(self) -> bool:
        return self._gaps.lacks_a_band

    @property
    def lost_lines(self) -> int:
        return self.tally.lost // self.granule.shape[1]

    @property
    def _in_sight(self) -> int:
        return len(self.granule.observed) * self.granule.shape[1] - self.tally.out_of_sight

    @cached_property
    def quality(self) -> Quality:
        """The granule's quality counts. They are cached, so ask only once it is complete."""
        phases, retrievals = {}, {}
        if "phase" in self._by_pixel:
            counts = self._by_pixel["phase"]["CloudPhase"].statistics
            phases = {name: counts.count((code,)) for name, code in CLOUDY_PHASES.items()}
        padded = (self.granule.shape[0] - len(self.granule.observed)) * self.granule.shape[1]  # with the bad quality
        for product in self.products:
            if product.converged:
                counts = self._by_pixel[product.name][product.quality].statistics
                converged, diverged = counts.count(product.converged), counts.count(product.diverged)
                diverged -= padded * (product.bad_quality in product.diverged)
                retrievals[product.name] = converged, converged + diverged
        return Quality(self._in_sight, self.tally, phases, retrievals, self._clear_sea)

    def fork(self) -> "GranuleProducts":
        """A copy to be completed early."""
        return deepcopy(self, {id(kept): kept for kept in (self.granule, self._asked, self.settings)})

    def add(self, block: Block) -> None:
        """Copy a block's fields into the products, with range checks, and count its pixels."""
        observed, on_climatology = block.fields[Observations], block.fields[Surface].on_climatology
        rows, failed = slice(block.rows.start, block.rows.stop), np.zeros(observed.flags.shape, np.bool_)
        for variable in GEOLOCATION:
            self.positions[variable.name].add_checked(rows.start, getattr(observed, variable.field), failed)
        flags, any_climatology = observed.flags, bool(on_climatology.any())
        if any_climatology:
            flags = flags | on_climatology * np.uint16(PixelFlag.CLIMATOLOGY)
        valid, cloudy = self._valid_and_cloudy(block)
        for product in self._asked:
            if product.reducer:
                self.reducers[product.name].add(rows.start, block.fields[product.fields])
            else:
                self._add_product(product, block, flags, failed)

        out_of_sight = flags & PixelFlag.BEYOND_LIMB.value != 0
        if Mask not in block.fields:
            out_of_sight |= block.fields[SolarMask].quality == SolarQuality.NO_SUNLIGHT.value
        flagged = (flags & flag.value for flag in (PixelFlag.SCAN_ABSENT, PixelFlag.INPUT_OUT_OF_RANGE))
        counted = (valid, cloudy, valid & (observed.solar_zenith < 90), *flagged, failed, out_of_sight)
        self.tally = self.tally.plus(Tally(*(int(np.count_nonzero(pixels)) for pixels in counted)))
        self._flags.add(observed, flags, failed)
        self._note_lines(block, valid)
        self._clear_sea = ClearSeaSums(*np.add(self._clear_sea, block.fields.get(ClearSeaSums, 0)))
        if self.settings.quicklooks or self.settings.maps:
            self.thumbnail.add(rows.start, observed)
        self.nwp_sources |= dict.fromkeys(block.nwp_sources + (CLIMATOLOGY,) * any_climatology)
        self._gaps.add(observed)
        self._after_gap |= block.overpass.after_gap and block.lines.start == 0
        self._rows_to_come -= len(block.rows)
        if self.complete:
            self._finish(block)

    def _note_lines(self, block: Block, valid: NDArray[np.bool_]) -> None:
        observed = block.fields[Observations]
        self.line_times[block.rows.start : block.rows.stop] = np.where(valid.any(1), block.times, np.nan)
        self.lines_came[block.rows.start : block.rows.stop] = lines_that_came(observed.flags)
        self._band_lines += sum(map(count_band_lines, (observed.temperature, observed.reflectance)))
        self._in_the_dark &= not (observed.solar_zenith < LIMITS.sunlit_zenith).any()
        self._has_place |= not np.isnan(observed.solar_zenith).all()

    def _valid_and_cloudy(self, block: Block) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which pixels are valid and which cloudy: by the mask or, where that has nothing, by the solar mask."""
        valid = cloudy = np.zeros(block.fields[Observations].flags.shape, np.bool_)
        if mask := block.fields.get(Mask):
            valid, cloudy = mask.binary != MISSING, mask.binary == MaskBinary.CLOUDY.value
            self._has_window |= bool(valid.any())
        if solar := block.fields.get(SolarMask):
            cloudy = np.where(valid, cloudy, solar.flags & SolarFlag.CLOUD.value != 0)
            valid = valid | (solar.flags != MISSING)
        return valid, cloudy

    def _add_product(self, product: Product, block: Block, flags: np.ndarray, any_failed: Failed) -> None:
        """Copy a block's rows of one product, and set `any_failed` where a value failed its range check."""
        fields, own, first = block.fields[product.fields], self._by_pixel[product.name], block.rows.start
        if product.name in self.left_out:
            has_input = (
                block.fields[Mask].binary != MISSING if product.thermal else fields.quality != product.bad_quality
            )
            if (has_input & (fields.quality != product.inapplicable)).any():
                del self.left_out[product.name]
        failed = np.zeros(flags.shape, np.bool_)
        for variable in product.variables:
            packed = own[variable.name]
            if variable is SCAN_TIME:
                (times := packed.room_for(len(flags)))[:] = block.times - math.floor(self.granule.start.timestamp())
                packed.add(first, np.where(lines_that_came(flags), times, np.nan))
            elif variable.name == product.quality:
                copy_checked(variable, getattr(fields, variable.field), quality := packed.room_for(len(flags)), failed)
            elif not (product.name in self.left_out and isinstance(variable, Quantity)):
                packed.add_checked(first, getattr(fields, variable.field), failed)
        own_flags = flags.view(own[PIXEL_FLAGS.name].dtype)
        if failed.any():
            any_failed |= failed
            quality[failed] = product.bad_quality
            own_flags = own_flags | failed * np.int16(PixelFlag.OUTPUT_OUT_OF_RANGE)

        # A line this near the end cannot have left the line buffers before the end was known.
        context = context_lines(product.fields)
        late = (block.overpass.end or np.inf) - context
        if block.lines.start < context or block.lines.stop > late:
            lines = np.array(block.lines)[:, None]
            own_flags = own_flags | ((lines < context) | (lines >= late)) * np.int16(PixelFlag.SHORT_CONTEXT)
        own[product.quality].add_checked(first, quality, failed)
        own[PIXEL_FLAGS.name].add(first, own_flags)

    def _finish(self, block: Block) -> None:
        if self.tally.valid and not self._has_window:
            self.left_out |= {product.name: NO_WINDOW for product in self._asked if product.thermal}
        self._by_pixel = {name: own for name, own in self._by_pixel.items() if name not in self.left_out}
        for variables in (self.positions, *self._by_pixel.values()):
            for variable in variables.values():
                variable.pad_to(self.granule.shape[0])
        self.variables = {p.name: self._reduced(p) if p.reducer else self._by_pixel[p.name] for p in self.products}
        own = range(block.lines.stop - len(self.granule.observed), block.lines.stop)
        self._context = block.overpass.context_of(own, self.lines_after)
        if (end := block.overpass.end) is not None and end - block.lines.stop < self.lines_after:
            self.lines_after, self.interrupted = max(end - block.lines.stop, 0), block.overpass.interrupted

    def _reduced(self, product: Product) -> dict[str, np.ndarray]:
        result = self.reducers[product.name].result()
        arrays = {variable.name: getattr(result, variable.field) for variable in product.variables}
        if arrays:
            failed = np.zeros(arrays[product.quality].shape, np.bool_)
            for variable in product.variables:
                copy_checked(variable, arrays[variable.name], arrays[variable.name], failed)
            arrays[product.quality][failed] |= int(product.bad_quality)
            self._cells_failed |= bool(failed.mean() > NOTABLE_SHARE)
        return arrays


def _blank_product(product: Product, granule: Granule, on_chunk: OnChunk) -> dict[str, PixelVariable]:
    paddings = {product.quality: product.bad_quality, PIXEL_FLAGS.name: PixelFlag.SCAN_ABSENT}
    return {
        variable.name: PixelVariable(variable, granule, on_chunk, product.axes, paddings.get(variable.name))
        for variable in (*product.variables, PIXEL_FLAGS)
    }
