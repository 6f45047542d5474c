"""Pictures of products, with legends, in colours that colour-blind readers can tell apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

MISSING_COLOUR = "#202020"
MARGIN, TEXT_SIZE, PANELS_ACROSS = 12, 16, 2

Legend = list[tuple[str, str]]  # labels and colours


class Style(NamedTuple):
    title: str
    stops: list[tuple[float, str, str]]  # value, label, colour; values between stops are blended


class Panel(NamedTuple):
    title: str
    pixels: np.ndarray
    legend: Legend


STYLES = {
    "CloudMask": Style(
        "Cloud mask",
        [
            (0, "clear", "#14405c"),
            (1, "probably clear", "#56b4e9"),
            (2, "probably cloudy", "#e69f00"),
            (3, "cloudy", "#f2f2f2"),
        ],
    ),
    "CloudType": Style(
        "Cloud type",
        [
            (0, "clear", "#14405c"),
            (2, "liquid", "#f0e442"),
            (3, "supercooled", "#e69f00"),
            (4, "mixed", "#009e73"),
            (5, "thick ice", "#f2f2f2"),
            (6, "thin ice", "#56b4e9"),
            (7, "multilayer", "#cc79a7"),
            (8, "unknown", "#808080"),
        ],
    ),
    "CldTopHght": Style(
        "Cloud-top height",
        [
            (0, "0 km", "#5a2a86"),
            (2000, "2 km", "#3b62a8"),
            (5000, "5 km", "#21918c"),
            (9000, "9 km", "#5ec962"),
            (14000, "14 km", "#fde725"),
        ],
    ),
    "CloudMicroVisOD": Style(
        "Optical depth",
        [(0, "0", "#5a2a86"), (2, "2", "#3b62a8"), (8, "8", "#21918c"), (20, "20", "#5ec962"), (60, "60", "#fde725")],
    ),
    "CloudMicroEffRad": Style(
        "Effective radius",
        [
            (4, "4 um", "#5a2a86"),
            (10, "10 um", "#3b62a8"),
            (16, "16 um", "#21918c"),
            (25, "25 um", "#5ec962"),
            (45, "45 um", "#fde725"),
        ],
    ),
}


def false_colour(red: np.ndarray, green: np.ndarray, blue: np.ndarray, window: np.ndarray) -> np.ndarray:
    """From three reflectances; where those are missing, grey from the 11 um temperature."""
    day = np.clip(np.stack([red, green, blue], -1), 0, 1) ** 0.6
    night = np.clip((305 - window) / 105, 0, 1)[..., None]
    return np.asarray(255 * np.nan_to_num(np.where(np.isnan(day), night, day)), np.uint8)


def product_panel(name: str, values: np.ndarray) -> Panel:
    style = STYLES[name]
    places, colours = (
        [stop[0] for stop in style.stops],
        np.array([ImageColor.getrgb(stop[2]) for stop in style.stops]),
    )
    pixels = np.stack([np.interp(values, places, channel) for channel in colours.T], -1)
    pixels[np.isnan(values)] = ImageColor.getrgb(MISSING_COLOUR)
    return Panel(style.title, pixels.astype(np.uint8), [(label, colour) for _, label, colour in style.stops])


def sheet(title: str, panels: Sequence[Panel]) -> Image.Image:
    """Panels of one size, side by side."""
    height, width, _ = panels[0].pixels.shape
    line = TEXT_SIZE + MARGIN
    across, down = width + MARGIN, height + 2 * line + MARGIN
    rows = -(-len(panels) // PANELS_ACROSS)
    image = Image.new("RGB", (MARGIN + PANELS_ACROSS * across, 2 * line + rows * down), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(TEXT_SIZE)
    draw.text((MARGIN, MARGIN), title, "black", ImageFont.load_default(1.4 * TEXT_SIZE))
    for index, panel in enumerate(panels):
        left, top = MARGIN + index % PANELS_ACROSS * across, 2 * line + index // PANELS_ACROSS * down
        draw.text((left, top), panel.title, "black", font)
        image.paste(Image.fromarray(panel.pixels), (left, top + line - MARGIN // 2))
        top += line + height
        for label, colour in panel.legend:
            draw.rectangle((left, top, left + TEXT_SIZE, top + TEXT_SIZE), colour, "black")
            draw.text((left + TEXT_SIZE + 5, top - 2), label, "black", font)
            left += 2 * TEXT_SIZE + 5 + int(draw.textlength(label, font))
    return image
