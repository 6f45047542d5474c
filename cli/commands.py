"""What each command does."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from ..config.errors import one_line
from ..config.settings import Settings
from ..monitoring.report import Report, log
from ..stream.file_source import FileSource
from ..stream.run import announcing_compilation, prepare_folder, run

_BAR = "{percentage:3.0f}%|{bar}| {n:.1f}/{total} granules [{elapsed}<{remaining}]"


def process(inputs: Sequence[Path], settings: Settings) -> Report:
    started, report = time.perf_counter(), Report()
    source = FileSource(inputs, report)
    if len(source):
        with tqdm(total=len(source), bar_format=_BAR, disable=None, leave=False) as bar, logging_redirect_tqdm([log]):
            run(source, settings, report, on_progress=lambda share: bar.update(min(share, len(source) - bar.n)))
    report.seconds = time.perf_counter() - started
    print(report.summary())
    return report


def demo(settings: Settings) -> Report:
    from ..stream.demo import draw_demo, write_demo_pass

    folder = settings.output or Path("demo-output")
    inputs, picture = folder / "simulated-sdr", folder / "demo.png"
    prepare_folder(inputs)
    print("Simulating a VIIRS pass. Nothing in this demo is an observation.", flush=True)
    with announcing_compilation():
        preview = write_demo_pass(inputs, settings)
    report = process([inputs], replace(settings, output=folder))
    if not report.errors:
        draw_demo(preview, report.files, picture)
        print(f"Picture:   {one_line(str(picture))} (simulated)")
    return report
