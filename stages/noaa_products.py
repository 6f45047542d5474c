"""The products that follow NOAA's JRR files, and their variables."""

from . import base, mask
from .base import Base, BaseQuality
from .cloud_types import CloudPhase, CloudType, PhaseFlag
from .height import Height, HeightQuality, Inversion
from .layers import CoverLayers, CoverQuality, FlightLayer
from .mask import Mask, MaskBinary, MaskLevel, MaskQuality
from .microphysics import DayMicrophysics, NightMicrophysics, OpticsFlag, OpticsQuality
from .phase import Phase
from .variables import PIXELS, Axis, Category, Number, PackedBytes, Product, Quantity

MASK = Product(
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
            (*PIXELS, "CldMaskPkedCnst"),
            mask.PACKED_BYTES,
        ),
    ),
    "CloudMaskQualFlag",
    MaskQuality.NO_MASK,
)
PHASE = Product(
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
HEIGHT = Product(
    "height",
    "JRR-CloudHeight",
    "cloud-top temperature, pressure and height",
    Height,
    (
        Quantity(
            "CldTopTemp", "temperature", "cloud-top temperature", "K", (160, 340), 2**-5, "air_temperature_at_cloud_top"
        ),
        Quantity("CldTopPres", "pressure", "cloud-top pressure", "hPa", (0, 1100), 2**-2, "air_pressure_at_cloud_top"),
        Quantity(
            "CldTopHght",
            "height",
            "cloud-top height above sea level",
            "m",
            (-300, 20000),
            base.HEIGHT_STEP,
            "cloud_top_altitude",
        ),
        Quantity("CldTopEmss", "emissivity", "cloud emissivity at 11 um", "1", (0, 1), 2**-9),
        Quantity("CldTopBeta", "beta", "ratio of absorption at 12 um to that at 11 um", "1", (0.5, 2), 2**-8),
        Quantity("TcError", "temperature_error", "standard deviation of CldTopTemp", "K", (0, 100), 2**-4, bits=5),
        Quantity("PcError", "pressure_error", "standard deviation of CldTopPres", "hPa", (0, 1500), 2**-1, bits=5),
        Quantity("ZcError", "height_error", "standard deviation of CldTopHght", "m", (0, 10000), 8, bits=5),
        Quantity("Cost", "cost", "misfit to measurements and prior, as chi-squared", "1", (0, 1e6), 2**-3, bits=4),
        Category("CloudHgtQF", "quality", "quality of the cloud top", HeightQuality),
        Category("InverFlag", "inversion", "whether a low inversion decided the height", Inversion),
    ),
    "CloudHgtQF",
    HeightQuality.NO_RETRIEVAL,
    converged=(HeightQuality.GOOD, HeightQuality.MARGINAL),
    diverged=(HeightQuality.NOT_CONVERGED, HeightQuality.OPAQUE_FALLBACK),
)
BASE = Product(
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
            "CldBasePres", "pressure", "cloud-base pressure", "hPa", (0, 1100), 2**-2, "air_pressure_at_cloud_base"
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
        7,
    ),
    Quantity("CloudMicroEffRad", "radius", "effective radius of the particles", "um", (1, 100), bits=7),
    Quantity(
        "CloudMicroLWP",
        "liquid_path",
        "liquid water path",
        "g m-2",
        (0, 10000),
        2**-2,
        "atmosphere_mass_content_of_cloud_liquid_water",
        7,
    ),
    Quantity(
        "CloudMicroIWP",
        "ice_path",
        "ice water path",
        "g m-2",
        (0, 10000),
        2**-2,
        "atmosphere_mass_content_of_cloud_ice",
        7,
    ),
    Quantity(
        "CloudMicroVisODError", "depth_error", "standard deviation of CloudMicroVisOD", "1", (0, 1000), 2**-6, bits=5
    ),
    Quantity(
        "CloudMicroEffRadError", "radius_error", "standard deviation of CloudMicroEffRad", "um", (0, 100), 2**-3, bits=5
    ),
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


NCOMP = _optical_product("NCOMP", "by night", NightMicrophysics)
DCOMP = _optical_product("DCOMP", "by day", DayMicrophysics)
LAYERS = Product(
    "layers",
    "JRR-CloudCoverLayers",
    "cloud cover and layers",
    CoverLayers,
    (
        Quantity(
            "Total_Cloud_Fraction",
            "total",
            "cloudy share of the box around the pixel",
            "1",
            (0, 1),
            2**-8,
            "cloud_area_fraction",
        ),
        Quantity("Low_Cloud_Fraction", "low", "share with its top at 680 hPa or more", "1", (0, 1), 2**-8),
        Quantity("Middle_Cloud_Fraction", "middle", "share with its top from 440 to 680 hPa", "1", (0, 1), 2**-8),
        Quantity("High_Cloud_Fraction", "high", "share with its top at less than 440 hPa", "1", (0, 1), 2**-8),
        Number("Layer_Frac", "percentages", "share with cloud in each flight layer", "%", (0, 100), ("Layer", *PIXELS)),
        Category("CloudLayer", "occupied", "flight layers that the pixel's own cloud reaches into", FlightLayer, True),
        Category("CloudCoverQF", "quality", "quality of the shares", CoverQuality),
    ),
    "CloudCoverQF",
    CoverQuality.NO_INPUT,
    axes=(Axis("Layer", "flight layer, by its bit in CloudLayer", FlightLayer),),
)
