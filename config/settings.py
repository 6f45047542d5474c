"""Settings. Each layer overrides the one before: defaults, a TOML file, the environment, flags."""

import codecs
import difflib
import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from .errors import SettingsError

ENVIRONMENT_PREFIX = "NEPHOSTREAM_"
PRODUCT_NAMES = ("mask", "phase", "height", "base", "ncomp", "dcomp")
_FOR_TESTS = "NEPHOSTREAM_TEST_"


def _path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError("a path is needed")
    return Path(os.path.expanduser(value))  # noqa: PTH111 - Path.expanduser raises on a name like "~draft"


def _products(value: object) -> tuple[str, ...]:
    listed = value.split(",") if isinstance(value, str) else value
    if not isinstance(listed, list | tuple | set):
        raise ValueError("a list of product names is needed")
    names = [str(name).strip().lower() for name in listed if str(name).strip()]
    for name in names or [""]:
        if name not in PRODUCT_NAMES:
            raise ValueError(
                f"unknown product {name!r}; {_nearest(name, PRODUCT_NAMES)} Known: {', '.join(PRODUCT_NAMES)}"
            )
    return tuple(name for name in PRODUCT_NAMES if name in names)


def _number(kind: type[int] | type[float], low: float, high: float) -> Callable[[object], float]:
    def parse(value: object) -> float:
        try:
            number = float(str(value))
        except ValueError:
            number = float("nan")
        if not low <= number <= high or kind(number) != number:
            raise ValueError(f"{value!r} is not a {'whole ' if kind is int else ''}number from {low} to {high}")
        return kind(number)

    return parse


def _setting(default: Any, parse: Callable[[object], object]) -> Any:
    return field(default=default, metadata={"parse": parse})


@dataclass(frozen=True)
class Settings:
    """config/station.example.toml explains each."""

    output: Path | None = _setting(None, _path)  # noqa: RUF009
    nwp: Path | None = _setting(None, _path)  # noqa: RUF009
    products: tuple[str, ...] = _setting(PRODUCT_NAMES, _products)
    threads: int = _setting(0, _number(int, 0, 256))
    nwp_max_hours: float = _setting(6.0, _number(float, 0, 240))
    surface_table: Path | None = _setting(None, _path)  # noqa: RUF009
    climatology_table: Path | None = _setting(None, _path)  # noqa: RUF009
    mask_table: Path | None = _setting(None, _path)  # noqa: RUF009
    cloud_optics_table: Path | None = _setting(None, _path)  # noqa: RUF009

    @property
    def thread_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.threads or cores or 1


_PARSERS = {setting.name: setting.metadata["parse"] for setting in fields(Settings)}


def load_settings(file: Path | None = None, overrides: Mapping[str, object] | None = None) -> Settings:
    """An override of None is no override. Paths in the file are relative to the file."""
    values: dict[str, Any] = {}
    if file is not None:
        for key, value in _read_toml(file).items():
            parsed = _parse(key, value, str(file))
            values[key] = file.parent / parsed if isinstance(parsed, Path) else parsed
    for name, text in os.environ.items():
        if name.startswith(ENVIRONMENT_PREFIX) and not name.startswith(_FOR_TESTS) and text:
            key = name.removeprefix(ENVIRONMENT_PREFIX).lower()
            values[key] = _parse(key, text, f"environment variable {name}")
    for key, value in (overrides or {}).items():
        if value is not None:
            values[key] = _parse(key, value, "arguments")
    return Settings(**values)


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{file}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise SettingsError(f"{file}: line {line} is not UTF-8 text; save the file as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{file}: not valid TOML: {error}") from error


def _parse(key: str, value: object, origin: str) -> object:
    if key not in _PARSERS:
        raise SettingsError(f"{origin}: unknown setting {key!r}; {_nearest(key, _PARSERS)}")
    try:
        return _PARSERS[key](value)
    except ValueError as error:
        raise SettingsError(f"{origin}: {key}: {error}") from error


def _nearest(name: str, known: Collection[str]) -> str:
    return f"did you mean {difflib.get_close_matches(name.lower(), known, 1, 0)[0]!r}?"
