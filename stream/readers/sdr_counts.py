"""Decode an SDR band: scaling, fill codes, quality bits, and the bow-tie pixels deleted on board."""

import numpy as np
from numpy.typing import NDArray

from ...stages.kernel import Floats, kernel
from ...stages.screening import Flags, PixelFlag
from .sdr_names import LINES_A_SCAN

# Fill codes, numbered alike for counts (65535 down) and floats (-999.9 up).
_NOT_FILL, _TRIMMED_ON_BOARD, _TRIMMED_ON_GROUND, _OUT_OF_SCALE = -1, 2, 3, 7
_DEEPEST_TRIM = 4  # lines from the edge of a scan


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
    if stored >= 65528:
        return int(65535 - stored)
    return int((stored + 999.95) * 10) if -1000 < stored <= -999 else _NOT_FILL


@kernel
def _is_trimmed(stored: float) -> bool:
    return _TRIMMED_ON_BOARD <= _fill_code(stored) <= _TRIMMED_ON_GROUND


@kernel
def decode_band(
    stored: np.ndarray,
    scale: float,
    offset: float,
    qf1: NDArray[np.uint8],
    used: NDArray[np.bool_],
    out: Floats,
    flags: Flags,
) -> None:
    """A deleted pixel takes the nearest kept one of its scan and column. Only `used` pixels gain flags."""
    lines, columns = out.shape
    for y in range(lines):
        detector = y % LINES_A_SCAN
        inward = 1 if detector < LINES_A_SCAN // 2 else -1
        reach = _DEEPEST_TRIM - min(detector, LINES_A_SCAN - 1 - detector)
        for x in range(columns):
            source = y
            while _is_trimmed(stored[source, x]) and abs(source - y) < reach:
                source += inward
            code, value, flag = _fill_code(stored[source, x]), np.nan, 0
            if code == _NOT_FILL:
                flag = _FLAG_OF_QF1[qf1[source, x]]
                if flag == 0 or flag == PixelFlag.CALIBRATION_SUSPECT.value:
                    value = stored[source, x] * scale + offset
                    flag |= PixelFlag.BOW_TIE_RESTORED.value * (source != y)
            elif code == _OUT_OF_SCALE:
                flag = PixelFlag.INPUT_OUT_OF_RANGE.value
            out[y, x] = value
            flags[y, x] |= flag * used[y, x]
