"""How each variable is coloured. Categories use Okabe and Ito's colours, and quantities a ramp that brightens
steadily, so colour-blind readers can tell them apart."""

from typing import NamedTuple

_RAMP = ("#5a2a86", "#3b62a8", "#21918c", "#5ec962", "#fde725")


class Style(NamedTuple):
    title: str
    stops: list[tuple[float, str, str]]  # value, label, colour
    blended: bool = False


def _ramp(title: str, values: tuple[float, ...], per_unit: float = 1) -> Style:
    return Style(title, [(v * per_unit, f"{v:g}", colour) for v, colour in zip(values, _RAMP, strict=True)], True)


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
            (8, "unknown", "#7a4a00"),
        ],
    ),
    "CloudPhase": Style(
        "Cloud phase",
        [
            (0, "clear", "#14405c"),
            (1, "liquid", "#f0e442"),
            (2, "supercooled", "#e69f00"),
            (3, "mixed", "#009e73"),
            (4, "ice", "#f2f2f2"),
            (5, "unknown", "#7a4a00"),
        ],
    ),
    "CloudProbability": _ramp("Probability of cloud", (0, 0.25, 0.5, 0.75, 1)),
    "CldTopHght": _ramp("Cloud-top height, km", (0, 2, 5, 9, 14), 1000),
    "CldTopTemp": _ramp("Cloud-top temperature, K", (200, 225, 250, 275, 300)),
    "ZcError": _ramp("Uncertainty of the height, km", (0, 0.5, 1, 2, 4), 1000),
    "CldBaseHght": _ramp("Cloud-base height, km", (0, 1, 3, 7, 12), 1000),
    "CloudMicroVisOD": _ramp("Optical depth", (0, 2, 8, 20, 60)),
    "CloudMicroEffRad": _ramp("Effective radius, um", (4, 10, 16, 25, 45)),
}
