"""Draw a granule's quicklooks, one for each product."""

import io
import pickle
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from ...monitoring.pictures.map_view import MapView
from ...monitoring.pictures.palettes import STYLES
from ...monitoring.pictures.quicklook import Preview, false_colour_panel, product_panel, sheet
from ...monitoring.summary import QUICKLOOK_FOLDER
from ...stages.background.surface import SurfaceMap
from ...stages.catalogue import PRODUCTS
from ...stages.compute.kernel import MISSING, Floats
from ...stages.cover import grid
from ...stages.cover.cells import cell_pixels
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.assembly.variables import PixelVariable
from ..storage.files import make_way_for_folder, write_whole
from ..storage.spool import Spool, fetch


def take_preview(made: GranuleProducts) -> Preview:
    """A sample of a granule's products, to be drawn after they have gone. It must be made for quicklooks or maps."""

    def sample(product: str, values: PixelVariable | np.ndarray) -> np.ndarray:
        if isinstance(values, PixelVariable):
            sampled = values.sample
        else:
            sampled = values.reshape(-1, *values.shape[-2:])[0][_cells_under(made, product, latitude, longitude)]
        missing = sampled == MISSING if values.dtype.kind == "i" else np.isnan(latitude)
        return np.where(missing, np.nan, sampled).astype(np.float16)

    latitude, longitude = (made.positions[name].sample for name in ("Latitude", "Longitude"))
    granule = made.granule
    return Preview(
        granule.key,
        f"{granule} UTC" + ", simulated" * granule.description.lower().startswith("simulated"),
        latitude,
        longitude,
        made.thumbnail.colours,
        {
            product: {name: sample(product, values) for name, values in variables.items() if name in STYLES}
            for product, variables in made.variables.items()
        },
    )


class WaitingPreview:
    """A granule's preview, which waits in the temporary folder, since those of a pass would take 100 MB."""

    def __init__(self, made: GranuleProducts) -> None:
        self._kept = Spool().put(pickle.dumps(take_preview(made)))

    def draw(self, maps: SurfaceMap, output: Path) -> Iterator[Path]:
        """As `write_quicklooks`."""
        yield from write_quicklooks(pickle.loads(fetch(self._kept)), maps, output)


def _cells_under(made: GranuleProducts, product: str, latitude: Floats, longitude: Floats) -> tuple[np.ndarray, ...]:
    """The row and column of the cell that each sample lies in."""
    if product == "grid":
        axes = made.arrays[product]["latitude"], made.arrays[product]["longitude"]
        return tuple(
            np.searchsorted(axis[:-1] + grid.DEGREES / 2, place, "right")
            for axis, place in zip(axes, (latitude, longitude), strict=True)
        )
    size = cell_pixels(made.settings, made.granule.pixel_size)
    sampling = made.thumbnail.sampling
    return tuple(index * sampling.step // size for index in np.indices(sampling.shape, sparse=True))


def write_quicklooks(preview: Preview, maps: SurfaceMap, output: Path) -> Iterator[Path]:
    """Write a picture for each product, and yield its path. Each is drawn only when it is asked for."""
    if np.isnan(preview.latitude).all():
        return
    make_way_for_folder(output / QUICKLOOK_FOLDER)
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
