"""The products that have no NOAA counterpart, and their variables."""

from dataclasses import replace

from .cells import CellFlag, CellReducer, LayerType, MainLayer
from .classes import Classes, ClassQuality, CloudClass
from .cloud_summary import Doubt, GriddedClouds, PlacedClouds, Sky
from .grid import GridFlag, GridReducer, IsccpClass
from .layers import Level
from .solar_mask import LOG_DEPTH_RANGE, SolarFlag, SolarMask, SolarQuality
from .variables import Axis, Category, Cover, Number, Product, Quantity, position

_CELL = ("cell_row", "cell_column")
_LAYER = ("layer", *_CELL)
_BOX = ("latitude", "longitude")
_LEVEL = ("level", *_BOX)


def _share(name: str, field: str, meaning: str, dimensions: tuple[str, ...]) -> Quantity:
    """Not rounded, so that the parts add up to the whole."""
    return Quantity(name, field, meaning, "1", (0, 1), dimensions=dimensions)


def _height(name: str, field: str, dimensions: tuple[str, ...]) -> Quantity:
    return Quantity(name, field, "mean cloud-top height above sea level", "m", (-500, 22000), 1, dimensions=dimensions)


def _temperature(name: str, field: str, dimensions: tuple[str, ...]) -> Quantity:
    return Quantity(
        name,
        field,
        "mean cloud-top temperature",
        "K",
        (160, 340),
        2**-5,
        "air_temperature_at_cloud_top",
        dimensions=dimensions,
    )


def _depth(name: str, field: str, dimensions: tuple[str, ...]) -> Quantity:
    return Quantity(name, field, "mean optical depth at 0.65 um", "1", (0, 170), bits=10, dimensions=dimensions)


def _radius(name: str, field: str, dimensions: tuple[str, ...]) -> Quantity:
    return Quantity(name, field, "mean effective radius", "um", (1, 100), bits=10, dimensions=dimensions)


CELLS = Product(
    "cells",
    "NEPHO-CloudCells",
    "cloud cover and layers in cells of pixels",
    PlacedClouds,
    (
        *position("cell_", "", "of the cell's centre", _CELL),
        replace(
            _share("total_cloud_fraction", "total", "cloudy share of the valid pixels", _CELL),
            standard_name="cloud_area_fraction",
        ),
        _share("unassigned_cloud_fraction", "unassigned", "share that is cloudy but in no main layer", _CELL),
        Category("cell_quality", "quality", "quality of the cell; 0 is good", CellFlag, True, dimensions=_CELL),
        _share("layer_cloud_fraction", "fraction", "share that is in the layer", _LAYER),
        _height("layer_top_height", "height", _LAYER),
        _depth("layer_optical_depth", "depth", _LAYER),
        _radius("layer_effective_radius", "radius", _LAYER),
        *position("layer_", "layer_", "of the layer's centre, corrected for parallax", _LAYER),
        Category("layer_cloud_phase", "phase", "phase of the layer", Sky, dimensions=_LAYER),
        Category("layer_cloud_type", "type", "best matching cloud type", LayerType, dimensions=_LAYER),
        Category(
            "layer_quality",
            "doubts",
            "what holds for most of the layer's pixels; 0 is good",
            Doubt,
            True,
            dimensions=_LAYER,
        ),
    ),
    "cell_quality",
    CellFlag.OUT_OF_RANGE,
    axes=(Axis("layer", "the main layers, from the top down", MainLayer),),
    reducer=CellReducer,
)
GRID = Product(
    "grid",
    "NEPHO-CloudGrid",
    "cloud classes and means on a 0.25 degree grid",
    GriddedClouds,
    (
        *(replace(axis, dimensions=(axis.name,)) for axis in position("", "", "of the cell's centre", _BOX)),
        Quantity("pixel_count", "pixels", "valid pixels", "1", (0, 1e12), dimensions=_BOX),
        replace(
            _share("cloud_fraction", "cloud", "cloudy share of the valid pixels", _BOX),
            standard_name="cloud_area_fraction",
        ),
        _share(
            "isccp_fraction", "classes", "share in each ISCCP class, split-window cirrus apart", ("isccp_class", *_BOX)
        ),
        _share("cirrus_fraction", "cirrus", "share that is cirrus by the split window", _BOX),
        _share(
            "unclassified_fraction", "unclassified", "share that is cloudy but lacks a top or an optical depth", _BOX
        ),
        Quantity(
            "inhomogeneity",
            "inhomogeneity",
            "mean step in cloud-top temperature along plus that across the scan",
            "K",
            (0, 400),
            2**-8,
            dimensions=_BOX,
        ),
        _share(
            "level_cloud_fraction", "level_cloud", "share with its top at the level, split-window cirrus apart", _LEVEL
        ),
        _temperature("level_top_temperature", "temperature", _LEVEL),
        _height("level_top_height", "height", _LEVEL),
        _depth("level_optical_depth", "depth", _LEVEL),
        _radius("level_effective_radius", "radius", _LEVEL),
        Quantity("level_water_path", "water_path", "mean water path", "g m-2", (0, 10000), bits=10, dimensions=_LEVEL),
        _temperature("cirrus_top_temperature", "cirrus_temperature", _BOX),
        _depth("cirrus_optical_depth", "cirrus_depth", _BOX),
        _radius("cirrus_effective_radius", "cirrus_radius", _BOX),
        Category("grid_quality", "quality", "quality of the cell; 0 is good", GridFlag, True, dimensions=_BOX),
    ),
    "grid_quality",
    GridFlag.OUT_OF_RANGE,
    axes=(Axis("isccp_class", "ISCCP class", IsccpClass), Axis("level", "level of the cloud top", Level)),
    reducer=GridReducer,
)
CLASSES = Product(
    "classes",
    "NEPHO-CloudClasses",
    "cloud classes by dynamic clusters",
    Classes,
    (
        Category("cloud_class", "name", "name of the pixel's class", CloudClass),
        Number("cluster", "cluster", "place of the class in the learned table", "1", (0, 127)),
        Category("class_quality", "quality", "which classes were used, and whether one fits", ClassQuality),
    ),
    "class_quality",
    ClassQuality.NO_INPUT,
    axes=(Axis("class_name", "name of a class", CloudClass),),
    cover=Cover("cloud_class", _share("class_fraction", "", "share of the granule's valid pixels", ("class_name",))),
)
SOLAR_MASK = Product(
    "solar-mask",
    "NEPHO-SolarMask",
    "cloud mask from sunlight alone",
    SolarMask,
    (
        Category("cloud_flags", "flags", "cloud flags; 0 is clear", SolarFlag, True),
        Quantity(
            "log_optical_thickness", "log_depth", "log10 of the apparent optical thickness", "1", LOG_DEPTH_RANGE, 2**-6
        ),
        Category("solar_mask_quality", "quality", "quality of the flags, or why there are none", SolarQuality),
    ),
    "solar_mask_quality",
    SolarQuality.NO_INPUT,
    SolarQuality.NO_SUNLIGHT,
    thermal=False,
)
