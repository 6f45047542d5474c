"""Draw a granule's quicklooks, one for each product."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from ..monitoring.map_view import MapView
from ..monitoring.palettes import STYLES
from ..monitoring.quicklook import Preview, false_colour_panel, product_panel, sheet
from ..monitoring.summary import QUICKLOOK_FOLDER
from ..stages.catalogue import PRODUCTS
from ..stages.kernel import MISSING, Floats
from ..stages.surface import SurfaceMap
from .assembly import GranuleProducts
from .files import write_whole


def take_preview(made: GranuleProducts) -> Preview:
    def sample(values: np.ndarray) -> Floats:
        sampled = made.sketch.sample(values)
        return np.where(sampled == MISSING, np.nan, sampled) if values.dtype.kind == "i" else sampled

    granule = made.granule
    return Preview(
        granule.key,
        f"{granule} UTC" + ", simulated" * granule.description.lower().startswith("simulated"),
        sample(made.geolocation["Latitude"]),
        sample(made.geolocation["Longitude"]),
        made.sketch.colours,
        {
            product: {name: sample(values).astype(np.float16) for name, values in arrays.items() if name in STYLES}
            for product, arrays in made.arrays.items()
        },
    )


def write_quicklooks(preview: Preview, maps: SurfaceMap, output: Path) -> Iterator[Path]:
    """Each is drawn when it is asked for."""
    if np.isnan(preview.latitude).all():
        return
    view = MapView(preview.latitude, preview.longitude, maps)
    false_colour = false_colour_panel(view, preview.false_colour)
    for product, variables in preview.products.items():
        if variables:
            panels = [false_colour, *(product_panel(view, name, values) for name, values in variables.items())]
            path = output / QUICKLOOK_FOLDER / f"{preview.key}.{product}.png"
            save_picture(sheet(f"{preview.title}: {PRODUCTS[product].title}", view, panels), path)
            yield path


def save_picture(image: Image.Image, path: Path) -> None:
    image.save(encoded := io.BytesIO(), "PNG", compress_level=3)
    write_whole(path, encoded.getvalue())
