"""Time `nephostream process` on a folder of single-granule SDR files, against a plain copy of the same granules."""

import argparse
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import h5py
import netCDF4

from nephostream.config.settings import Settings
from nephostream.monitoring.report import Report
from nephostream.stream.file_source import FileSource
from nephostream.stream.line_buffer import Job
from nephostream.stream.readers.sdr import GEOLOCATION_DATASETS
from nephostream.stream.run import run


def yardstick(folder: Path, scratch: Path) -> float:
    """Seconds to copy the geolocation and the thermal bands into compressed NetCDF4, with no science."""
    started = time.perf_counter()
    with netCDF4.Dataset(scratch / "copy.nc", "w") as copy:
        dimensions = copy.createDimension("y", 768), copy.createDimension("x", 3200)
        for path in sorted([*folder.glob("GMTCO_*"), *folder.glob("SVM1[2456]_*")]):
            with h5py.File(path) as file:
                (data,) = file["All_Data"].values()
                if "Latitude" in data:
                    fields = [data[name][()] for name in GEOLOCATION_DATASETS]
                else:
                    scale, offset = data["BrightnessTemperatureFactors"][()]
                    fields = [scale * data["BrightnessTemperature"][()] + offset]
            for field in fields:
                name = f"field{len(copy.variables)}"
                copy.createVariable(name, "f4", dimensions, "zlib", complevel=2, chunksizes=(256, 200))[:] = field
    return time.perf_counter() - started


def stage_seconds(folder: Path, nwp: Path | None) -> Counter[str]:
    """Processor time in each stage."""
    seconds: Counter[str] = Counter()
    untimed = Job.run

    def timed(job: Job) -> object:
        started = time.thread_time()
        result = untimed(job)
        seconds[job.stage.name] += time.thread_time() - started
        return result

    Job.run = timed
    for _ in range(2):  # the first run loads the kernels
        seconds.clear()
        run(FileSource([folder], Report()), Settings(nwp=nwp, threads=1), Report())
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--nwp", type=Path)
    parser.add_argument("--stages", action="store_true", help="also give the processor time of each stage")
    options = parser.parse_args()
    granules = len(list(options.folder.glob("GMTCO_*")))
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        command = [sys.executable, "-m", "nephostream", "process", options.folder, "--output", scratch / "products"]
        command += ["--nwp", options.nwp] if options.nwp else []
        subprocess.run(command, check=True, capture_output=True)  # fills the kernel cache and the disk cache
        started = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        usage: resource.struct_rusage = os.wait4(child.pid, 0)[2]
        each = (time.perf_counter() - started) / granules
        unit = yardstick(options.folder, scratch) / granules
        size = sum(path.stat().st_size for path in (scratch / "products").glob("*.nc")) / granules
    print(f"{granules} granules; yardstick {unit:.2f} s")
    print(f"a granule, start-up included: {each:.2f} s, {each / unit:.1f} yardsticks, {size / 1e6:.0f} MB of products")
    print(f"peak memory {usage.ru_maxrss * 1024 / 1e9:.2f} GB")
    logging.disable(logging.WARNING)
    for stage, seconds in stage_seconds(options.folder, options.nwp).items() if options.stages else ():
        print(f"{seconds / granules:6.2f} s  {stage}")


if __name__ == "__main__":
    main()
