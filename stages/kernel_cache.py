"""Where compiled kernels are kept. The place goes by the source's content, so every install of a release shares it."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching


def cache_folder() -> Path:
    return Path(numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nephostream")


@cache
def _digest(source: Path) -> str:
    """Covers a module and those of ours that it imports: numba would miss a change in a helper."""
    text = source.read_bytes()
    paths = []
    for dots, module, names in re.findall(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", text.decode(), re.MULTILINE):
        for name in [module] if module else re.findall(r"\w+", names):
            stem = source.parents[len(dots) - 1].joinpath(*name.split("."))
            paths += [stem.with_suffix(".py"), stem / "__init__.py"]
    imported = "".join(_digest(path) for path in paths if path.is_file())
    return hashlib.sha256(text + imported.encode()).hexdigest()[:16]


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], source: str) -> None:
        super().__init__(function, source)
        self._cache_path = str(cache_folder() / f"{_digest(Path(source))}-numba{numba.__version__}")

    def get_source_stamp(self) -> str:
        return _digest(Path(self._py_file))

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        locator = cls(function, source)
        locator.ensure_cache_path()
        return locator


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises OSError or RuntimeError if there is no writable folder."""

    _impl_class = _Implementation
