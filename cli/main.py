"""The command line. Commands import what they need when they run, so that --help is instant."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from importlib import import_module
from pathlib import Path

from ..config.errors import NephostreamError, SettingsError
from ..config.granted import MOST_THREADS, limit_library_threads
from ..config.memory import TOO_LITTLE_MEMORY, has_spare_memory, is_out_of_memory, tune_heap
from ..config.parsers import moment, number
from ..config.settings import DEFAULT_METRICS, DEFAULT_PRODUCTS, PRODUCT_NAMES, Settings, load_settings
from ..config.sites import DEFAULT_KM, LEAST_KM, MOST_KM
from ..config.version import VERSION
from ..monitoring.logs import log, start_logging

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130
_FLAGS = {
    "output": ("DIR", "the folder for the products"),
    "nwp": ("FILE_OR_DIR", "GRIB forecasts of GFS or ECMWF; without them, climatology is used"),
    "products": (
        "NAME,...",
        f"of {', '.join(PRODUCT_NAMES)} (default: the first {len(DEFAULT_PRODUCTS)}). "
        "The ash in aerosol is checked on no independent case, and is not for aviation warnings",
    ),
    "threads": ("N", f"default: one for each core granted, as far as the memory goes, up to {MOST_THREADS}"),
    "reader": ("NAME", "satpy's reader, for input that is not recognised by its name"),
    "watch": ("DIR", "the folder that input files come into"),
    "early_output": ("DIR", "the folder for products made at once, before their context has come"),
    "kafka": ("HOST:PORT", "a Kafka broker, or several with commas between"),
    "metrics": ("HOST:PORT", f"where metrics and the status page are served, or off (default: {DEFAULT_METRICS})"),
}
_LONGEST_WAIT_FOR_PYTHON = 0.0003  # s that a thread with kernels to start waits for another; 5 ms cost 3 % of a run
_MODULES = {
    "map": "maps",
    "validate": "analysis",
    "train": "analysis",
    "composite": "analysis",
    "point": "point",
    "forecast": "forecast",
}
_PROCESSING = ("output", "nwp", "products", "threads")


def _number(low: float, high: float) -> Callable[[str], object]:
    def parse(text: str) -> object:
        try:
            return number(float, low, high)(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(error) from error

    return parse


def _moment(text: str) -> datetime:
    try:
        return moment(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(error) from None


def _add_references(command: argparse.ArgumentParser) -> None:
    what = "a CSV file of matchups, JRR files, or scenes (default: the inputs' own reference_* variables)"
    command.add_argument(
        "--reference", metavar="FILE_OR_DIR", type=Path, nargs="+", action="extend", default=[], help=what
    )
    command.add_argument(
        "--km", metavar="X", type=_number(0.01, 100), default=3.0, help="how near a matchup must be (3)"
    )
    command.add_argument(
        "--minutes", metavar="X", type=_number(0, 1440), default=10.0, help="and how near in time (10)"
    )


def _add_place(point: argparse.ArgumentParser) -> None:
    point.add_argument("inputs", metavar="PRODUCTS", nargs="+", type=Path, help="a product file, or a folder of them")
    point.add_argument("--lat", metavar="X", type=_number(-90, 90), required=True, help="degrees north")
    point.add_argument("--lon", metavar="X", type=_number(-180, 360), required=True, help="degrees east")
    radius = f"the radius of the circle whose cover is given ({DEFAULT_KM:g})"
    point.add_argument("--km", metavar="X", type=_number(LEAST_KM, MOST_KM), default=DEFAULT_KM, help=radius)
    point.add_argument("--format", choices=("csv", "json"), default="csv", help="default: csv")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nephostream",
        description="Cloud products from VIIRS and other imagers, for direct-broadcast stations.",
        epilog="Exit code 0: all was written; 1: something failed; 2: wrong usage.",
    )
    parser.add_argument("--version", action="version", version=f"nephostream {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *flags: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.add_argument("--config", metavar="FILE", type=Path, help="a TOML file of settings")
        for flag in flags:
            own.add_argument(f"--{flag.replace('_', '-')}", metavar=_FLAGS[flag][0], help=_FLAGS[flag][1])
        own.add_argument("--log-format", metavar="text|json", help="default: text")
        if name in ("process", "serve"):
            own.add_argument("--quicklooks", action=argparse.BooleanOptionalAction, help="draw each product")
        if name in ("serve", "check"):
            own.add_argument("--maps", action=argparse.BooleanOptionalAction, help="map each pass, and show the map")
        if name in ("serve", "check", "map"):
            own.add_argument("--area", metavar="W,S,E,N", help="the box to map, in degrees (default: the whole pass)")
        return own

    process = command("process", "turn an imager's files into cloud products", *_PROCESSING, "reader")
    process.add_argument("inputs", metavar="INPUT", nargs="+", type=Path, help="a file or a folder")
    process.add_argument("--recursive", action="store_true", help="search subfolders too")
    process.add_argument("--start", metavar="TIME", type=_moment, help="only granules that begin from then, in UTC")
    process.add_argument("--end", metavar="TIME", type=_moment, help="and before then")
    process.add_argument("--area", metavar="W,S,E,N", help="only granules that reach into this box, in degrees")
    process.add_argument("--skip-existing", action="store_true", help="leave out granules that have their products")
    process.add_argument("--dask", metavar="HOST:PORT", help="spread the work over this Dask scheduler's workers")
    command("serve", "make products of what comes into a folder or a Kafka topic, until stopped", *_FLAGS)
    publish = command(
        "publish", "send files, or what comes into a folder, to Kafka", "kafka", "watch", "reader", "products"
    )
    publish.add_argument("inputs", metavar="INPUT", nargs="*", type=Path, help="a file or a folder")
    publish.add_argument(
        "--speed", metavar="X", type=_number(0, 1_000_000), default=0.0, help="1 is the satellite's pace; 0, unpaced"
    )
    forecast = command("forecast", "download the forecasts that are needed now, or for past scans", "reader")
    forecast.add_argument("--nwp", metavar="DIR", help="the folder to put them in")
    when = forecast.add_mutually_exclusive_group()
    when.add_argument("--time", metavar="TIME", type=_moment, help="around this time, in UTC")
    when.add_argument("--for", dest="inputs", metavar="INPUT", nargs="+", type=Path, help="around these inputs' scans")
    forecast.add_argument("--recursive", action="store_true", help="search the inputs' subfolders too")
    command("check", "say what is wrong with the settings, folders, forecasts and broker", *_FLAGS)
    validate = command(
        "validate", "score products, or inputs as they are processed, against a reference", *_PROCESSING[1:], "reader"
    )
    train = command("train", "refit the mask to labelled data, or learn cloud classes", "nwp", "threads", "reader")
    train.add_argument("table", choices=("mask", "classes"))
    composite = command("composite", "join the grids of many granules")
    composite.add_argument("--method", choices=("mean", "latest"), default="mean", help="default: mean")
    composite.add_argument("--days", metavar="X", type=_number(0, 36525), default=4.0, help="the span's length (4)")
    composite.add_argument("--start", metavar="TIME", type=_moment, help="of the span, in UTC")
    composite.add_argument("--end", metavar="TIME", type=_moment, help="default: the newest granule")
    for analysis in (validate, train, composite):
        analysis.add_argument("inputs", metavar="INPUT", nargs="+", type=Path, help="a file or a folder")
        kind = ("DIR", "default: validation") if analysis is validate else ("FILE_OR_DIR", "a file if it ends in .nc")
        analysis.add_argument("--output", dest="result", metavar=kind[0], type=Path, help=kind[1])
    _add_references(validate)
    _add_references(train)
    _add_place(command("point", "tabulate the cloud over one place, one row a pass"))
    maps = command("map", "join the products of each pass into GeoTIFFs and a picture", "threads")
    maps.add_argument("inputs", metavar="PRODUCTS", nargs="+", type=Path, help="a file or a folder")
    maps.add_argument("--output", dest="result", metavar="DIR", type=Path, required=True, help="the maps' folder")
    maps.add_argument("--crs", help="such as EPSG:3413 (default: equal-area, about the area, station or pass)")
    maps.add_argument("--resolution", metavar="KM", type=_number(0.05, 500), help="default: the sensor's own")
    command("demo", "simulate a pass, process it, and draw the products (default folder: demo-output)", *_PROCESSING)
    return parser


def _settings(options: argparse.Namespace) -> Settings:
    flags = {name: getattr(options, name, None) for name in (*_FLAGS, "log_format", "quicklooks", "maps", "area")}
    settings = load_settings(options.config, flags)
    if options.command == "serve" and bool(flags["watch"]) != bool(flags["kafka"]):  # the flag names the source
        if flags["watch"]:
            return replace(settings, kafka=())
        return replace(settings, watch=None, posttroll=(), posttroll_nameserver=None)
    if options.command == "publish":
        if not settings.kafka:
            raise SettingsError("no broker: give --kafka HOST:PORT, or set kafka in the --config file")
        if (options.inputs and flags["watch"]) or not (options.inputs or settings.watch):
            raise SettingsError("give either files and folders to send, or --watch DIR")
    return settings


def _join_negatives(arguments: Sequence[str]) -> list[str]:
    """Write `--area -10,35,30,60` or `--lat -1e-3` with an equals sign, or argparse would take the value for a flag."""
    words = iter(arguments)
    return [f"{word}={next(words, '')}" if word in ("--area", "--lat", "--lon") else word for word in words]


def _load(module: str) -> object:
    """Import a module of commands, and hide what it loads from the garbage collector.

    What is imported lives to the end, so the collector need not keep going through it.
    """
    gc.disable()
    try:
        return import_module(f".{module}", __package__)
    finally:
        gc.freeze()
        gc.enable()


def _interrupt(*_: object) -> None:
    """Stop as on SIGINT, so that no partial file is left. A script's background job has SIGINT itself ignored."""
    if not callable(signal.getsignal(signal.SIGINT)):
        raise KeyboardInterrupt
    signal.raise_signal(signal.SIGINT)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    options = _parser().parse_args(_join_negatives(sys.argv[1:] if arguments is None else arguments))
    tune_heap()
    limit_library_threads()
    sys.setswitchinterval(_LONGEST_WAIT_FOR_PYTHON)
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # before HDF5 is loaded; some mounts have no locks
    signal.signal(signal.SIGTERM, _interrupt)
    start_logging()
    try:
        settings = _settings(options)
        start_logging(settings.log_format)
        if options.command in ("process", "serve") and settings.output is None:
            raise SettingsError("no output folder: give --output DIR, or set output in the --config file")
        work = getattr(_load(_MODULES.get(options.command, "commands")), options.command)
        if not has_spare_memory():  # stop now, since netCDF and LLVM abort when they run out
            raise MemoryError
        succeeded = work(settings, options)
    except NephostreamError as error:
        log.error("%s", error)
        return WRONG_USAGE if isinstance(error, SettingsError) else FAILED
    except KeyboardInterrupt:
        log.error("interrupted; the files already written are whole")
        return INTERRUPTED
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        log.error("%s", TOO_LITTLE_MEMORY)
        return FAILED
    return 0 if succeeded else FAILED
