"""Tell what a file is, by its name and its header."""

import re
from pathlib import Path

from ...config.errors import FileError
from ..netcdf import open_netcdf
from . import scene, sdr_names, vgac
from .reading import PlannedGranule

NEEDED = "VIIRS M-band SDR (level 1B), a scene file or VGAC is needed"
_NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf")
_OTHER_LEVELS = {
    r"(JRR|NEPHO)-.*": "a level 2 product",
    r"V(NP|J\d)01\..*|VL1A_.*": "NASA level 1A",
    r"V(NP|J\d)0[23](MOD|IMG|DNB).*|V(L1B|GEO)[MID]_.*": "NASA L1B, which is not read",
    r".*\.(PDS|pds|CADU|cadu)": "raw packets (level 0)",
}


class ForeignFileError(FileError):
    """Sound, but not an input."""


def check_level(path: Path) -> None:
    """Raises ForeignFileError if its name is that of another processing level."""
    if (name := sdr_names.parse_name(path)) and name.is_raw:
        raise ForeignFileError(path, f"is a raw data record (RDR, level 0); {NEEDED}")
    for pattern, level in _OTHER_LEVELS.items():
        if re.fullmatch(pattern, path.name):
            raise ForeignFileError(path, f"is {level}; {NEEDED}")


def has_netcdf_name(path: Path) -> bool:
    return path.suffix.lower() in _NETCDF_SUFFIXES


def may_be_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix == ".h5" or file.read(4).startswith((b"\x89HDF", b"CDF"))


def plan_netcdf(path: Path) -> PlannedGranule:
    with open_netcdf(path) as header:
        if vgac.is_vgac(path):
            return vgac.plan_vgac(path, header)
        if scene.looks_like_scene(header):
            return scene.plan_scene_file(path, header)
    hint = "an SDR file must keep its standard name" if path.suffix == ".h5" else NEEDED
    raise ForeignFileError(path, f"is not a scene file; {hint}")
