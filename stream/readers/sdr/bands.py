"""Open one band of a granule, and read it some scans at a time."""

from typing import NamedTuple

import h5py
import numpy as np

from ....config.errors import FileError
from ....config.sensors import THERMAL_ROLES, Band
from ....stages.background.screening import LIMITS, Flags
from ....stages.compute.kernel import Floats, unset_floats
from .counts import decode_band
from .layout import GranuleLayout, Layout, SdrProduct
from .names import SCAN_SECONDS
from .radiances import value_of_each_count


class Sunlight:
    """Where some scans' solar bands are of use, and where their thermal ones are."""

    def __init__(self, zenith: Floats) -> None:
        self.zenith, self.lit = zenith, (zenith >= 0) & (zenith < LIMITS.sunlit_zenith)
        self.shines, self.everywhere = bool(self.lit.any()), np.ones(zenith.shape, np.bool_)


class OpenBand(NamedTuple):
    band: Band
    product: SdrProduct
    stored: h5py.Dataset
    quality: h5py.Dataset | None
    scale: float = 1.0  # NaN if the file has fill for it
    offset: float = 0.0
    table: Floats | None = None  # in a compact file: the value of each count

    def read(self, scans: range, sun: Sunlight, flags: Flags) -> Floats | None:
        """These scans of the file, or None if they have no value of use. Their quality is added to `flags`."""
        thermal, lines = self.band.role in THERMAL_ROLES, self.product.resolution.lines_a_scan
        if not (thermal or sun.shines):
            return None
        rows, used = slice(scans.start * lines, scans.stop * lines), sun.everywhere if thermal else sun.lit
        stored = self.product.read(self.stored, rows, np.float32 if self.stored.dtype.kind == "f" else np.uint16)
        stored = stored if self.table is None else self.table.take(stored)
        qf1 = (
            np.zeros(stored.shape, np.uint8)
            if self.quality is None
            else self.product.read(self.quality, rows, np.uint8)
        )
        values = unset_floats(*stored.shape)
        has_values = decode_band(stored, lines, self.scale, self.offset, qf1, used, values, flags)
        if self.table is not None and not thermal:
            values /= np.where(used, np.cos(np.radians(sun.zenith)), np.nan)
            has_values = not np.isnan(values).all()
        return values if has_values else None


def open_band(product: SdrProduct, band: Band, layout: Layout, granule: GranuleLayout) -> OpenBand:
    """Raises FileError unless the band matches the geolocation whose layout this is."""
    for verb, own, expected in zip(("begins", "ends"), product.span("Aggr", "Aggregate{}"), layout.span, strict=True):
        if own and expected and abs((own - expected).total_seconds()) > 1.5 * SCAN_SECONDS:
            raise FileError(
                product.path, f"{verb} at {own:%F %T}, which does not match its geolocation's {expected:%F %T}"
            )
    coarser, thermal = layout.lines_a_scan // product.resolution.lines_a_scan, band.role in THERMAL_ROLES
    shape = layout.shape[0] // coarser, layout.shape[1] // coarser
    name = "Radiance" if product.is_compact else "BrightnessTemperature" if thermal else "Reflectance"
    stored, qf1 = product.dataset(name, shape), product.resolution.quality_dataset
    opened = OpenBand(band, product, stored, product.dataset(qf1, shape) if qf1 in product else None)
    if product.is_compact:
        if stored.dtype.kind == "f":
            raise FileError(product.path, f"has floats for {stored.name}, where the compact SDR has counts")
        table = value_of_each_count(product, stored, thermal)
        return opened._replace(table=table, scale=1.0 if (table > -999).any() else np.nan)
    if stored.dtype.kind == "f":
        return opened
    factors = product.short_array(f"{name}Factors")
    if len(factors) not in (2, 2 * layout.granule_count):
        raise FileError(product.path, f"has {len(factors)} scaling factors for {layout.granule_count} granules")
    scale, offset = factors.astype(float).reshape(-1, 2)[granule.number if len(factors) > 2 else 0].tolist()
    return opened._replace(scale=scale if min(scale, offset) > -999 else np.nan, offset=offset)
