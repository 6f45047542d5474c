"""The stages, the products, and every variable that a product file holds.

The writer, the range checks and docs/products.md all follow from what is here.
"""

from dataclasses import dataclass
from enum import IntEnum

from . import (
    atmosphere,
    base,
    clear_sea,
    clear_sky,
    dcomp,
    emissivity,
    height,
    mask,
    microphysics,
    ncomp,
    phase,
    radiative_centre,
    screening,
    surface,
    texture,
    type_tree,
)
from .base import Base, BaseQuality
from .cloud_types import CloudPhase, CloudType, PhaseFlag
from .height import Height, HeightQuality, Inversion
from .mask import Mask, MaskBinary, MaskLevel, MaskQuality
from .microphysics import DayMicrophysics, NightMicrophysics, OpticsFlag, OpticsQuality
from .phase import Phase
from .screening import PixelFlag

STAGES = (
    screening.screen,
    texture.measure_texture,
    surface.describe_surface,
    surface.surface_optics,
    atmosphere.model_atmosphere,
    clear_sky.model_clear_sky,
    clear_sky.model_clear_daylight,
    mask.detect_cloud,
    clear_sea.sum_clear_sea,
    emissivity.compute_signature,
    radiative_centre.select_landscape,
    radiative_centre.find_centres,
    type_tree.classify_type,
    phase.filter_type,
    height.gather_height_inputs,
    height.solve_centres,
    height.select_anchors,
    height.solve_height,
    microphysics.gather_cloudy_scene,
    ncomp.retrieve_at_night,
    dcomp.retrieve_by_day,
    base.estimate_base,
)


@dataclass(frozen=True)
class Quantity:
    """Stored as float32, rounded to a multiple of `step`: a power of two, so that the low bits compress away."""

    name: str
    field: str
    meaning: str
    units: str
    valid_range: tuple[float, float]
    step: float = 0.0
    standard_name: str = ""


@dataclass(frozen=True)
class Category:
    name: str
    field: str
    meaning: str
    codes: type[IntEnum]
    bits: bool = False
    dtype: str = "i1"

    @property
    def valid_range(self) -> tuple[int, int]:
        return 0, sum(self.codes) if self.bits else max(self.codes)


@dataclass(frozen=True)
class PackedBytes:
    name: str
    field: str
    meaning: str
    dimension: str
    count: int


Variable = Quantity | Category | PackedBytes


@dataclass(frozen=True)
class Product:
    name: str
    file_prefix: str
    title: str
    fields: type
    variables: tuple[Variable, ...]
    quality: str  # the variable that takes `bad_quality` where a value fails its range check
    bad_quality: int
    inapplicable: int | None = None  # the quality of a pixel that is not this product's to retrieve
    converged: tuple[int, ...] = ()  # qualities of an iterative retrieval that found its solution
    diverged: tuple[int, ...] = ()  # and of one that was tried and did not


GEOLOCATION = (
    Quantity("Latitude", "latitude", "latitude", "degrees_north", (-90, 90), standard_name="latitude"),
    Quantity("Longitude", "longitude", "longitude", "degrees_east", (-180, 180), standard_name="longitude"),
)
PIXEL_FLAGS = Category("PixelFlags", "flags", "what the pixel's input or output lacked", PixelFlag, True, "i2")

_MASK = Product(
    "mask",
    "JRR-CloudMask",
    "cloud mask",
    Mask,
    (
        Category("CloudMask", "level", "four-level cloud mask", MaskLevel),
        Category("CloudMaskBinary", "binary", "binary cloud mask", MaskBinary),
        Quantity("CloudProbability", "probability", "probability of cloud", "1", (0, 1), 2**-12),
        Category("CloudMaskQualFlag", "quality", "quality of the cloud mask", MaskQuality),
        PackedBytes(
            "CloudMaskPacked",
            "packed",
            "two bits for each cloud test, and the situation",
            "CldMaskPkedCnst",
            mask.PACKED_BYTES,
        ),
    ),
    "CloudMaskQualFlag",
    MaskQuality.NO_MASK,
)
_PHASE = Product(
    "phase",
    "JRR-CloudPhase",
    "cloud phase and type",
    Phase,
    (
        Category("CloudPhase", "phase", "phase at cloud top", CloudPhase),
        Category("CloudType", "type", "cloud type", CloudType),
        Category("CloudPhaseFlag", "flags", "quality of phase and type; 0 is good", PhaseFlag, bits=True),
    ),
    "CloudPhaseFlag",
    PhaseFlag.LOW_QUALITY,
)
_HEIGHT = Product(
    "height",
    "JRR-CloudHeight",
    "cloud-top temperature, pressure and height",
    Height,
    (
        Quantity(
            "CldTopTemp", "temperature", "cloud-top temperature", "K", (160, 340), 2**-5, "air_temperature_at_cloud_top"
        ),
        Quantity("CldTopPres", "pressure", "cloud-top pressure", "hPa", (0, 1100), 2**-3, "air_pressure_at_cloud_top"),
        Quantity(
            "CldTopHght", "height", "cloud-top height above sea level", "m", (-300, 20000), 2, "cloud_top_altitude"
        ),
        Quantity("CldTopEmss", "emissivity", "cloud emissivity at 11 um", "1", (0, 1), 2**-9),
        Quantity("CldTopBeta", "beta", "ratio of absorption at 12 um to that at 11 um", "1", (0.5, 2), 2**-8),
        Quantity("TcError", "temperature_error", "standard deviation of CldTopTemp", "K", (0, 100), 2**-4),
        Quantity("PcError", "pressure_error", "standard deviation of CldTopPres", "hPa", (0, 1500), 2**-1),
        Quantity("ZcError", "height_error", "standard deviation of CldTopHght", "m", (0, 10000), 8),
        Quantity("Cost", "cost", "misfit to measurements and prior, as chi-squared", "1", (0, 1e6), 2**-3),
        Category("CloudHgtQF", "quality", "quality of the cloud top", HeightQuality),
        Category("InverFlag", "inversion", "whether a low inversion decided the height", Inversion),
    ),
    "CloudHgtQF",
    HeightQuality.NO_RETRIEVAL,
    converged=(HeightQuality.GOOD, HeightQuality.MARGINAL),
    diverged=(HeightQuality.NOT_CONVERGED, HeightQuality.OPAQUE_FALLBACK),
)
_BASE = Product(
    "base",
    "JRR-CloudBase",
    "cloud base",
    Base,
    (
        Quantity(
            "CldBaseHght",
            "height",
            "cloud-base height above sea level",
            "m",
            (-300, 20000),
            base.HEIGHT_STEP,
            "cloud_base_altitude",
        ),
        Quantity(
            "CldBasePres", "pressure", "cloud-base pressure", "hPa", (0, 1100), 2**-3, "air_pressure_at_cloud_base"
        ),
        Category("CldBaseQF", "quality", "how the cloud base was found", BaseQuality),
    ),
    "CldBaseQF",
    BaseQuality.OUT_OF_RANGE,
)
MICROPHYSICS = (
    Quantity(
        "CloudMicroVisOD",
        "depth",
        "optical depth at 0.65 um",
        "1",
        (0, 170),
        2**-7,
        "atmosphere_optical_thickness_due_to_cloud",
    ),
    Quantity("CloudMicroEffRad", "radius", "effective radius of the particles", "um", (1, 100), 2**-4),
    Quantity(
        "CloudMicroLWP",
        "liquid_path",
        "liquid water path",
        "g m-2",
        (0, 10000),
        2**-2,
        "atmosphere_mass_content_of_cloud_liquid_water",
    ),
    Quantity(
        "CloudMicroIWP",
        "ice_path",
        "ice water path",
        "g m-2",
        (0, 10000),
        2**-2,
        "atmosphere_mass_content_of_cloud_ice",
    ),
    Quantity("CloudMicroVisODError", "depth_error", "standard deviation of CloudMicroVisOD", "1", (0, 1000), 2**-6),
    Quantity("CloudMicroEffRadError", "radius_error", "standard deviation of CloudMicroEffRad", "um", (0, 100), 2**-3),
)


def _optical_product(name: str, when: str, fields: type) -> Product:
    quality = Category(f"{name}_QF", "quality", "quality of the values, or why there are none", OpticsQuality)
    flags = Category(f"{name}_Flags", "flags", "how the values came about", OpticsFlag, True, "i2")
    title, variables = f"optical depth, particle size and water path {when}", (*MICROPHYSICS, quality, flags)
    failed, inapplicable = OpticsQuality.NO_SOLUTION, OpticsQuality.WRONG_SUN_HEIGHT
    converged = OpticsQuality.GOOD, OpticsQuality.QUALITATIVE, OpticsQuality.LOWER_BOUND
    prefix = f"JRR-Cloud{name}"
    return Product(
        name.lower(), prefix, title, fields, variables, quality.name, failed, inapplicable, converged, (failed,)
    )


_NCOMP = _optical_product("NCOMP", "by night", NightMicrophysics)
_DCOMP = _optical_product("DCOMP", "by day", DayMicrophysics)

PRODUCTS = {product.name: product for product in (_MASK, _PHASE, _HEIGHT, _BASE, _NCOMP, _DCOMP)}
