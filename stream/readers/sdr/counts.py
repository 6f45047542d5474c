"""Decode an SDR band: scaling, fill codes, quality bits, and the bow-tie pixels deleted on board."""

import numpy as np
from numpy.typing import NDArray

from ....stages.background.screening import Flags, PixelFlag
from ....stages.compute.kernel import Floats, kernel, known
from ....stages.compute.lanes import Which, anywhere, each_run, in_run, where

# Fill codes, numbered alike for counts (65535 down) and floats (-999.9 up).
_NOT_FILL, _TRIMMED_ON_BOARD, _TRIMMED_ON_GROUND, OUT_OF_SCALE = -1, 2, 3, 7
FIRST_FILL_COUNT = 65528


def float_fill(code: int | np.ndarray) -> float | np.ndarray:
    return -999.9 + 0.1 * code


def _quality_flag(qf1: int) -> int:
    calibration, saturation, missing, out_of_range = (qf1 >> shift & 3 for shift in (0, 2, 4, 6))
    if out_of_range or saturation >= 2:
        return PixelFlag.INPUT_OUT_OF_RANGE
    if calibration >= 2 or missing == 1:
        return PixelFlag.CALIBRATION_UNUSABLE
    return PixelFlag.CALIBRATION_SUSPECT if qf1 else 0


_FLAG_OF_QF1 = np.array([_quality_flag(qf1) for qf1 in range(256)], np.uint16)


@kernel
def _fill_code(stored: float) -> int:
    as_float = where((stored > -1000.0) & (stored <= -999.0), int((stored + 999.95) * 10.0), _NOT_FILL)
    return where(stored >= FIRST_FILL_COUNT, int(65535.0 - stored), as_float)


@kernel
def _is_trimmed(code: int) -> Which:
    return (code >= _TRIMMED_ON_BOARD) & (code <= _TRIMMED_ON_GROUND)


@kernel
def decode_band(
    stored: np.ndarray,
    lines_a_scan: int,
    scale: float,
    offset: float,
    qf1: NDArray[np.uint8],
    used: NDArray[np.bool_],
    out: Floats,
    flags: Flags,
) -> bool:
    """Scale a band's stored values into `out`, add its quality to `flags`, and say whether any value is usable.

    A deleted pixel takes the nearest kept one of its scan and column. Only `used` pixels gain flags.
    """
    deepest = lines_a_scan // 4  # lines from the edge of a scan; twice what is trimmed on board
    has_values = False
    for y, x in each_run(out.shape):
        detector = y % lines_a_scan
        inward = 1 if detector < lines_a_scan // 2 else -1
        count, quality, restored = float(stored[y, x]), qf1[y, x], 0
        for step in range(1, deepest - min(detector, lines_a_scan - 1 - detector) + 1):
            trimmed, source = _is_trimmed(_fill_code(count)), y + step * inward
            count, quality = where(trimmed, (float(stored[source, x]), qf1[source, x]), (count, quality))
            restored |= trimmed
        code, flag = _fill_code(count), quality
        if anywhere(quality != 0):
            flag = _FLAG_OF_QF1[quality]
        usable = (code == _NOT_FILL) & ((flag == 0) | (flag == PixelFlag.CALIBRATION_SUSPECT))
        flag = where(code == _NOT_FILL, flag, PixelFlag.INPUT_OUT_OF_RANGE * (code == OUT_OF_SCALE))
        out[y, x] = value = where(usable, count * scale + offset, np.nan)
        has_values |= anywhere(in_run(x) & known(value))
        flags[y, x] |= where(used[y, x], flag | PixelFlag.BOW_TIE_RESTORED * (usable & restored), 0)
    return has_values
