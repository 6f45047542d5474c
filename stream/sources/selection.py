"""Choose among granules before their bands are read: by time, by place, and by whether they have products."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ...config.errors import SettingsError
from ...config.parsers import Area
from ...config.settings import Settings
from ...stages.catalogue import PRODUCTS
from ...stages.compute.product import Product
from ..output.existing import Earlier, ExistingProducts, Scans
from ..pipeline.assembly.reception import Origin
from ..pipeline.plan import context_lines
from ..pipeline.segment import Span
from ..pipeline.sequencer import LONGEST_PASS_SECONDS
from ..readers.overlap import Frame
from ..readers.reading import unexpected_as_file_error

MADE_ALREADY, OUTSIDE_SPAN = "made already", "outside the span of time"
PIXEL_DEGREES = 0.02  # an area smaller than a pixel may lie between the pixels' centres


@dataclass(frozen=True)
class Selection:
    """Which granules `process` is to make."""

    recursive: bool = False
    start: datetime | None = None
    end: datetime | None = None
    area: Area | None = None
    existing: ExistingProducts | None = None  # if those that are in it are to be skipped
    products: Sequence[Product] = ()

    @classmethod
    def of(
        cls, settings: Settings, recursive: bool, start: datetime | None, end: datetime | None, skip_existing: bool
    ) -> "Selection":
        """Raises SettingsError for a choice that can make no sense."""
        if start and end and end <= start:
            raise SettingsError("the end of the span is not after its start")
        if skip_existing and not settings.output:
            raise SettingsError("skip_existing needs an output folder")
        existing = ExistingProducts(settings.output) if skip_existing and settings.output else None
        return cls(recursive, start, end, settings.area, existing, [PRODUCTS[name] for name in settings.products])

    def reaches(self, start: float, end: float) -> bool:
        """Whether a granule that begins between these times could be in the span asked for."""
        return (not self.start or end >= self.start.timestamp()) and (not self.end or start < self.end.timestamp())

    def comes_near(self, span: Span | None) -> bool:
        """Whether inputs whose names give this span could be asked for, or bear on a granule that is."""
        return not span or self.reaches(span[0] - 2 * LONGEST_PASS_SECONDS, span[1] + 2 * LONGEST_PASS_SECONDS)

    def reason_to_skip(self, frame: Frame, context: tuple[int, int]) -> str:
        """Why the granule is not wanted; empty if it is. Raises FileError if its positions cannot be read.

        `context` is how many lines are at hand before it and after it.
        """
        if not self.reaches(frame.start.timestamp(), frame.start.timestamp()):
            return OUTSIDE_SPAN
        if self.existing and products_of(frame, self.existing, self.products, context):
            return MADE_ALREADY
        return "outside the area" if self.area and not _meets(frame, self.area) else ""


def products_of(
    frame: Frame, existing: ExistingProducts, products: Sequence[Product], context: tuple[int, int] = (0, 0)
) -> list[Earlier]:
    """The granule's files, if there is one of each product, made from these inputs or from some as good."""
    scanned = (frame.first, frame.last + frame.scan_seconds) if frame.scan_seconds else None
    sought, best = Scans(frame.platform, frame.start, frame.end, frame.scan_seconds, scanned), frame.parts[0]
    reaches = {product.file_prefix: context_lines(product.fields) for product in products}

    def serves(earlier: Earlier) -> bool:
        theirs, reach = earlier.reception, reaches.get(earlier.prefix, 0)
        if theirs.context and theirs.context.lines < sum(min(lines, reach) for lines in context):
            return False
        if earlier.key == frame.key and all({*part.sources} <= {*theirs.inputs} for part in frame.parts):
            return True
        ours = frame.scan_count, len(best.sources), Origin.of(best.sources)
        slack = frame.scan_seconds / 2
        has_all = not scanned or any(a - slack < scanned[0] and scanned[1] < b + slack for a, b in theirs.scans)
        return (
            has_all and not earlier.flawed and (theirs.scan_count, len(theirs.inputs), Origin.of(theirs.inputs)) >= ours
        )

    found = list(filter(serves, existing.of(sought)))
    present = {earlier.prefix for earlier in found}
    excused = {name for earlier in found for name in earlier.left_out}
    return found if all(product.file_prefix in present or product.name in excused for product in products) else []


def _meets(frame: Frame, area: Area) -> bool:
    """One with no position at all may meet it, and must not be skipped in silence."""
    width, placed = (area.east - area.west) % 360 or 360, False
    for part in frame.parts:
        with unexpected_as_file_error(part.path):
            for latitude, longitude in part.positions():
                known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
                between = (latitude >= area.south - PIXEL_DEGREES) & (latitude <= area.north + PIXEL_DEGREES)
                if ((longitude[known & between] - area.west + PIXEL_DEGREES) % 360 <= width + 2 * PIXEL_DEGREES).any():
                    return True
                placed |= bool(known.any())
    return not placed
