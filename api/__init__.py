"""Cloud products from VIIRS. The names here are the whole public Python interface (docs/usage.md)."""

from .config.errors import FileError, NephostreamError, SettingsError
from .config.version import VERSION as __version__
from .interface import ProcessingError, process

__all__ = ["FileError", "NephostreamError", "ProcessingError", "SettingsError", "__version__", "process"]
