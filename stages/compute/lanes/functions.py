"""exp, log, cos and acos on lanes, by series that reach the precision of float32.

The polynomials of exp and log are minimax fits. Their terms are in pairs, which the processor works on at once: a
kernel mostly waits for the end of such a chain.
"""

import math
from collections.abc import Callable
from typing import Any

from numba.extending import intrinsic, overload

from .choices import where
from .values import INLINED, REALS, WHOLES, vector

_Function = Callable[[float], float]
_LN2_HIGH = 0.693359375  # few enough bits that a whole multiple of it is exact
_LN2_LOW = math.log(2) - _LN2_HIGH
_SQRT_HALF_BITS = 0x3F3504F3
# Adding this rounds to a whole number, and leaves that in the low bits as a float's exponent.
_ROUNDER = 1.5 * 2**23 + 127


def _reinterpret(_: Any, value: Any) -> Any:
    """Reals as their bits, or bits as reals."""
    result = WHOLES if value == REALS else REALS
    return result(value), lambda context, builder, signature, values: builder.bitcast(values[0], vector(result.kind))


reinterpreted: Callable[[Any], Any] = intrinsic(_reinterpret)


def _on_lanes(function: Any) -> Callable[[_Function], None]:
    def register(series: _Function) -> None:
        options = INLINED | {"fastmath": {"contract"}}
        overload(function, jit_options=options, strict=False)(lambda x: series if x == REALS else None)

    return register


@_on_lanes(math.exp)
def _exp(x: float) -> float:
    """e^x, held within e^-80 and e^80."""
    x = min(max(x, -80.0), 80.0)
    biased = x * (1 / math.log(2)) + _ROUNDER
    doublings = biased - _ROUNDER
    r = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    z = r * r
    series = (1.0 + r) + z * ((0.499992316 + r * 0.166671145) + z * (0.0418901347 + r * 0.00831253245))
    return float(series * reinterpreted(reinterpreted(biased) << 23))


@_on_lanes(math.log)
def _log(x: float) -> float:
    bits = reinterpreted(x)
    exponent = bits - _SQRT_HALF_BITS >> 23
    f = reinterpreted(bits - (exponent << 23)) - 1.0
    z = f * f
    low = (-0.499999916 + f * 0.333339503) + z * (-0.250017556 + f * 0.199620685)
    high = (-0.165704949 + f * 0.149180025) + z * (-0.143076415 + f * 0.0873491135)
    series = (f + exponent * math.log(2)) + z * (low + z * z * high)
    beyond = where(x == 0.0, -math.inf, where(x > 0.0, math.inf, math.nan))
    return where((x > 0.0) & (x < math.inf), float(series), beyond)


@_on_lanes(math.cos)
def _cos(x: float) -> float:
    """The cosine, for angles of a few turns."""
    turns = x * (1 / math.tau)
    u = math.tau * (0.25 - abs(turns - math.floor(turns + 0.5)))
    z = u * u
    tail = 1 / 362880 - z * (1 / 39916800 - z * (1 / 6227020800))
    return min(max(u - u * z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * tail))), -1.0), 1.0)


@_on_lanes(math.acos)
def _acos(x: float) -> float:
    """The arc cosine, by Abramowitz and Stegun, 4.4.46."""
    a = abs(x)
    tail = 0.0308918810 + a * (-0.0170881256 + a * (0.0066700901 - a * 0.0012624911))
    series = 1.5707963050 + a * (-0.2145988016 + a * (0.0889789874 + a * (-0.0501743046 + a * tail)))
    angle = math.sqrt(1.0 - a) * series
    return where(x < 0.0, math.pi - angle, angle)
