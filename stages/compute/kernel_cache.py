"""Where compiled kernels are kept. The place goes by the source's content, so every install of a release shares it.

The cache only saves time: whatever is wrong with it, the kernel is compiled again and its files are replaced.
"""

import hashlib
import os
import pickle
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir
from numba.core import caching

# This module's text is in no digest. Raise the number when what it stores changes.
CACHE_FORMAT = 4
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nephostream")


@cache
def source_digest(source: str) -> str:
    return _digest(Path(source))


@cache
def _digest(source: Path) -> str:
    """A hash of a module and of those of ours that it imports, since numba would miss a change in a helper.

    Its folder counts too: cached code refers to its types by their module's name.
    """
    text, paths = source.read_bytes(), []
    for dots, module, names in re.findall(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", text.decode(), re.MULTILINE):
        stem = source.parents[len(dots) - 1].joinpath(*module.split("."))
        if stem.is_dir():
            paths += [stem / "__init__.py"] * bool(module) + [stem / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            paths.append(stem.with_suffix(".py"))
    imported = "".join(_digest(path) for path in paths if path.is_file() and path.name != Path(__file__).name)
    return hashlib.sha256(text + f"{source.parent.name}{imported}".encode()).hexdigest()[:16]


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], source: str) -> None:
        super().__init__(function, source)
        versions = f"numba{numba.__version__}-llvmlite{llvmlite.__version__}-{CACHE_FORMAT}"
        self._cache_path = str(cache_folder() / f"{source_digest(source)}-{versions}")

    def get_source_stamp(self) -> str:
        return source_digest(self._py_file)

    def ensure_cache_path(self) -> None:
        """Make the folder, in place of any file that has its name."""
        folder = Path(self._cache_path)
        for place in (folder.parent, folder):
            if place.is_file():
                place.unlink()
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
            folder.chmod(folder.stat().st_mode | 0o700)

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        """Unlike numba's, it asks for no writable folder: a read-only cache still serves."""
        return cls(function, source)


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)

    def reduce(self, compiled: Any) -> Any:
        """What is stored. Numba would add the kernel's bitcode, for inlining, which is slow to load and never used.

        In its place goes a module that only names the entry point, which is all that numba then looks for in it.
        The inlined kernels' environments go too: those hold Python objects, and a kernel has none.
        """
        (name, kind, (machine_code, _)), *rest, _ = super().reduce(compiled)
        names = ir.Module()
        entry = ir.Function(names, ir.FunctionType(ir.VoidType(), ()), compiled.fndesc.llvm_cpython_wrapper_name)
        ir.IRBuilder(entry.append_basic_block()).ret_void()
        return (name, kind, (machine_code, binding.parse_assembly(str(names)).as_bitcode())), *rest, ()


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A kernel's index and data files, each under a checksum, since damaged machine code would crash or miscompute."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        """The data stored for `key`, or None. Once an index is lost, a file's name may pass to another key."""
        stored = super().load(key)
        return stored[1] if stored and stored[0] == key else None

    def _load_index(self) -> Any:
        return self._load_data(self._index_name) or {}

    def _save_index(self, overloads: Any) -> None:
        self._save_data(self._index_name, overloads)

    def _load_data(self, name: str) -> Any:
        path = Path(self._data_path(name))
        with suppress(Exception):  # unpickling may raise anything
            if path.is_file():
                stored = path.read_bytes()
                if stored[:_CHECKSUM_BYTES] == _checksum(name, content := stored[_CHECKSUM_BYTES:]):
                    return pickle.loads(content)
        return None

    def _save_data(self, name: str, data: Any) -> None:
        path, content = Path(self._data_path(name)), self._dump(data)
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        with self._open_for_write(str(path)) as file:
            file.write(_checksum(name, content) + content)


def _checksum(name: str, content: bytes) -> bytes:
    """It covers the name too, so that a sound file in another's place is refused."""
    return hashlib.sha256(os.fsencode(name) + content).digest()


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """One kernel's cache. Raises RuntimeError if the user has no home folder and no other is set."""

    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Numba would first import all that it can compile, which takes 0.3 s. Machine code needs none of it."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # on a full or read-only disk, the next start compiles it again
            super().save_overload(signature, compiled)
