"""The part of the corrected clear sky that the stages after the radiative centres read.

Those wait for a hundred lines of context, and what they do not need should not wait in memory with them.
"""

from typing import NamedTuple

from ..compute.kernel import Floats
from ..compute.stage import stage
from .correction import CorrectedBackground


class ClearReference(NamedTuple):
    """As in ClearSky and ClearDaylight."""

    radiance: Floats
    surface_level: Floats
    tropopause_level: Floats
    glint: Floats


@stage()
def keep_clear_reference(background: CorrectedBackground) -> ClearReference:
    """The clear sky that clouds are measured against."""
    clear = background.clear
    return ClearReference(clear.radiance, clear.surface_level, clear.tropopause_level, background.daylight.glint)
