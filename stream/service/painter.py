"""Draw quicklooks in the time between granules."""

import asyncio
from collections import deque
from pathlib import Path

from ...config.errors import FileError
from ...monitoring.logs import log
from ...monitoring.metrics import Metrics
from ...monitoring.pulse import Pulse
from ...stages.background.surface import SurfaceMap
from ..output.quicklooks import WaitingPreview
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.runner import off_loop

MOST_WAITING = 16  # granules, of 6 MB each in the temporary folder: more than a pass has


class Painter:
    """Queues granules' previews, and draws the newest first.

    A picture is begun only while the pipeline is idle. In a long backlog the oldest are skipped.
    """

    def __init__(self, output: Path, maps: SurfaceMap, pulse: Pulse, metrics: Metrics) -> None:
        self._output, self._maps, self._pulse, self._metrics = output, maps, pulse, metrics
        self._waiting: deque[tuple[str, asyncio.Future[WaitingPreview]]] = deque(maxlen=MOST_WAITING)

    def add(self, made: GranuleProducts) -> None:
        """Queue a granule. Its preview is taken in a thread, so that no product waits for that."""
        self._metrics.quicklooks.labels("skipped").inc(len(self._waiting) == MOST_WAITING)
        self._waiting.append((str(made.granule), asyncio.ensure_future(asyncio.to_thread(WaitingPreview, made))))

    async def run(self) -> None:
        while True:
            await self._until_idle()
            if self._waiting:
                await self._draw(*self._waiting.pop())

    async def _draw(self, granule: str, preview: asyncio.Future[WaitingPreview]) -> None:
        try:
            async for _ in off_loop((await preview).draw(self._maps, self._output)):
                await self._until_idle()
        except Exception as error:  # no picture is worth stopping the products for
            log.warning("%s: no quicklooks: %s", granule, error, exc_info=not isinstance(error, FileError))
            self._metrics.quicklooks.labels("failed").inc()
        else:
            self._metrics.quicklooks.labels("drawn").inc()

    async def _until_idle(self) -> None:
        await asyncio.sleep(0.05 if self._waiting else 0.2)
        while not self._pulse.is_idle:
            await asyncio.sleep(0.1)
