"""The command line. Commands import what they need when they run, so that --help is instant."""

import argparse
import ctypes
import logging
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..config.errors import NephostreamError, SettingsError
from ..config.settings import PRODUCT_NAMES, load_settings
from ..config.version import VERSION

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130
_M_ARENA_MAX = -8


def _parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--output", metavar="DIR", help="the folder for the products")
    common.add_argument("--config", metavar="FILE", type=Path, help="a TOML file of settings")
    common.add_argument("--nwp", metavar="FILE_OR_DIR", help="GFS GRIB2 forecasts; without them, climatology is used")
    common.add_argument("--products", metavar="NAME,...", help=f"default: {','.join(PRODUCT_NAMES)}")
    common.add_argument("--threads", metavar="N", help="default: one for each core")

    parser = argparse.ArgumentParser(
        prog="nephostream",
        description="Cloud products from VIIRS, for direct-broadcast stations.",
        epilog="Exit code 0: all was written; 1: something failed; 2: wrong usage.",
    )
    parser.add_argument("--version", action="version", version=f"nephostream {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, parents=[common], help=summary, description=summary, allow_abbrev=False)

    process = command("process", "turn VIIRS SDR, scene or VGAC files into cloud products")
    process.add_argument("inputs", metavar="INPUT", nargs="+", type=Path, help="a file or a folder")
    command("demo", "simulate a pass, process it, and draw the products (default folder: demo-output)")
    return parser


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{record.levelname.lower()}: " * (record.levelno > logging.INFO) + record.getMessage()


def _share_one_heap() -> None:
    """glibc gives each thread a heap and keeps what each frees. One heap lowers peak memory by a quarter."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").mallopt(_M_ARENA_MAX, 1)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    _share_one_heap()
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))  # so that no partial file is left
    log, handler = logging.getLogger("nephostream"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    try:
        flags = {name: getattr(options, name) for name in ("output", "nwp", "products", "threads")}
        settings = load_settings(options.config, flags)
        if options.command == "process" and settings.output is None:
            raise SettingsError("no output folder: give --output DIR, or set output in the --config file")
        from . import commands

        report = commands.demo(settings) if options.command == "demo" else commands.process(options.inputs, settings)
    except NephostreamError as error:
        log.error("%s", error)
        return WRONG_USAGE if isinstance(error, SettingsError) else FAILED
    except KeyboardInterrupt:
        log.error("interrupted; the files already written are whole")
        return INTERRUPTED
    return FAILED if report.errors else 0
