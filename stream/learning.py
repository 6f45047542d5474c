"""Learn cloud classes from a source, and keep them in a table."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..config.errors import NephostreamError
from ..stages.class_learning import LearningPixels, Sample, learn_classes
from ..stages.classes import FEATURES, ClassTable, CloudClass
from ..stages.variables import Product
from .files import save_netcdf
from .pipeline import Pipeline
from .segment import EndOfPass, Segment
from .tables import TABLE_FORMAT


def learn_from(source: Iterable[Segment | EndOfPass], pipeline: Pipeline) -> ClassTable:
    """With no valid pixel, its one cluster has no centre."""
    sample = Sample(pipeline.settings.classes_seed)
    sampling = Product("sample", "", "", LearningPixels, reducer=lambda *_: sample)
    pipeline.run_unwritten(source, sampling, lambda _: None)
    return learn_classes(sample.rows, pipeline.settings.classes_seed)


def save_classes(table: ClassTable, path: Path) -> None:
    import xarray as xr

    if not np.isfinite(table.centre).any():
        raise NephostreamError("the input has no valid pixel to learn from")
    names = {
        "flag_values": np.array(list(CloudClass), np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in CloudClass),
    }
    variables = {
        "scale": ("feature", table.scale),
        "centre": (("cluster", "feature"), np.nan_to_num(table.centre)),
        "uses": (("cluster", "feature"), np.isfinite(table.centre).astype(np.int8)),
        "kernel_variance": ("cluster", table.kernel_variance),
        "farthest": ("cluster", table.farthest),
        "name": ("cluster", table.name, names),
    }
    attributes = {"title": "Learned cloud classes", "table": "classes", "format_version": TABLE_FORMAT}
    save_netcdf(xr.Dataset(variables, {"feature": list(FEATURES)}, attributes), path)
