"""Deflate byte planes (RFC 1950 and 1951) with no search: a byte either goes on a run or gets its Huffman code.

A product's planes are runs or noise, so a search for other repeats finds next to nothing. This takes two thirds of
isal's time, and the result is 7 % smaller.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...stages.compute.kernel import kernel
from ...stages.compute.lanes import LANES, every_lane, pair_product

Bytes = NDArray[np.uint8]
Words = NDArray[np.int64]

SHORTEST_MATCH, LONGEST_MATCH = 3, 258
SYMBOLS, END_OF_BLOCK, LONGEST_CODE = 286, 256, 14  # four such codes fit in a word, after the bits left over
_STRETCH = 58  # bytes whose runs are found at once, with three more on either side
_SAMPLED, _MANY_RUNS = 11, 1000  # one symbol in so many is counted to choose the codes
_ZLIB_HEADER, _ADLER_PRIME = 0x0178, 65521
_ROW = 4 * LANES  # bytes that the lanes take at once
_SUMMED_AT_ONCE = 2000 * _ROW  # bytes; a lane's running total stays under 2**31

# Section 3.2.5: each length's symbol, and its extra bits.
_EXTRA_BITS = np.r_[np.zeros(4, int), np.arange(6).repeat(4), 0]
_FIRST_LENGTHS = np.r_[3, 3 + np.cumsum(1 << _EXTRA_BITS[:-2]), LONGEST_MATCH]
_LENGTH_SYMBOL = (np.searchsorted(_FIRST_LENGTHS, range(LONGEST_MATCH + 1), "right") - 1).clip(0)
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)])


class _Codes(NamedTuple):
    """By symbol, and then by the length of a match, with its extra bits and its distance."""

    bits: Words
    sizes: Words


class _Pen(NamedTuple):
    """Where the output has got to, and the bits that do not yet fill a byte."""

    place: int
    bits: int
    size: int


def deflate_runs(planes: Bytes) -> bytes:
    """The planes, one after the other, as a zlib stream."""
    count, size = planes.shape
    out = np.empty(count * (2 * size + SYMBOLS) + 16, np.uint8)
    words = np.ndarray(len(out) - 7, "<i8", out, strides=(1,))  # one starts at every byte
    codes = _Codes(*np.empty((2, SYMBOLS + LONGEST_MATCH + 1), np.int64))
    return out[: _deflate(planes, np.empty(size // 2 + 3 * LANES, np.int32), codes, words)].tobytes()


def deflate_repeats(planes: Bytes) -> bytes:
    """As `deflate_runs`, for values that repeat in patterns."""
    return isal_zlib.compress(planes.data, 2)


@kernel
def _deflate(planes: Bytes, edges: NDArray[np.int32], codes: _Codes, out: Words) -> int:
    """Write a block for each plane and their checksum, and return how many bytes that takes."""
    pen, sums = _put(out, _Pen(0, 0, 0), _ZLIB_HEADER, 16), (1, 0)
    for index in range(len(planes)):
        plane = planes[index]
        runs = _find_runs(plane, edges)
        _choose_sizes(_count_symbols(plane, edges, runs, codes.bits), codes.bits, codes.sizes)
        _assign_codes(codes)
        pen = _put_header(out, pen, index == len(planes) - 1, codes.sizes)
        for run in range(runs):
            start, stop = edges[2 * run + 1], edges[2 * run + 2]
            if stop - start < SHORTEST_MATCH:  # an end of the plane has cut it short
                pen = _put_literals(out, pen, plane, edges[2 * run], stop, codes)
            else:
                pen = _put_run(out, _put_literals(out, pen, plane, edges[2 * run], start, codes), stop - start, codes)
        pen = _put_literals(out, pen, plane, edges[2 * runs], len(plane), codes)
        pen = _put(out, pen, codes.bits[END_OF_BLOCK], codes.sizes[END_OF_BLOCK])
        sums = _add_to_checksum(sums, plane, edges)
    pen = _put(out, pen, 0, -pen.size % 8)
    for half in (sums[1], sums[0]):
        pen = _put(out, pen, half >> 8 | (half & 255) << 8, 16)
    return pen.place


@kernel
def _add_to_checksum(sums: tuple[int, int], plane: Bytes, scratch: NDArray[np.int32]) -> tuple[int, int]:
    """Adler-32: the sum of the bytes, and the sum of its running totals. Each lane first has its own, of four bytes."""
    (total, running), lanes, whole = sums, every_lane(), len(plane) - len(plane) % _ROW
    words = plane[:whole].view(np.int32)
    for first in range(0, whole, _SUMMED_AT_ONCE):
        own = own_running = by_place = 0
        for place in range(first // 4, min(first + _SUMMED_AT_ONCE, whole) // 4, LANES):
            even, odd = words[lanes + place] & 0xFF00FF, words[lanes + place] >> 8 & 0xFF00FF
            own += pair_product(even + odd, 1 | 1 << 16)
            by_place += pair_product(even, 2 << 16) + pair_product(odd, 1 | 3 << 16)
            own_running += own
        scratch[lanes], scratch[lanes + LANES], scratch[lanes + 2 * LANES] = own, own_running, by_place
        running += min(_SUMMED_AT_ONCE, whole - first) * total
        for lane in range(LANES):
            total += scratch[lane]
            running += _ROW * scratch[LANES + lane] - 4 * lane * scratch[lane] - scratch[2 * LANES + lane]
        total, running = total % _ADLER_PRIME, running % _ADLER_PRIME
    for place in range(whole, len(plane)):
        total, running = total + plane[place], running + total + plane[place]
    return total % _ADLER_PRIME, running % _ADLER_PRIME


@kernel
def _find_runs(plane: Bytes, edges: NDArray[np.int32]) -> int:
    """How many runs there are. `edges` gets 0, and then where each begins and ends.

    A run is at least four bytes that repeat the one before. Those at the plane's two ends may be in none.
    """
    count, edges[0], inside, end = 1, 0, 0, 0
    for first in range(1, len(plane) - 63, _STRETCH):
        same, end = _repeats(plane, first), first + 3 + _STRETCH
        if same == -1 and inside:
            continue
        pairs = same & same >> 1
        starts = pairs & pairs >> 2
        covered = (starts | starts >> 1) | (starts | starts >> 1) >> 2  # from the fourth byte on
        changes = (covered ^ (covered << 1 | inside)) & (1 << _STRETCH) - 1
        while changes:
            edges[np.uint64(count)], count = first + 3 + trailing_zeros(changes), count + 1
            changes &= changes - 1
        inside = covered >> _STRETCH - 1 & 1
    edges[count] = end
    return (count + inside) // 2


def _compare_bytes(_: Any, plane: Any, first: Any) -> Any:
    """A bit for each of 64 bytes that equals the one before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, kind = context.make_array(plane)(context, builder, values[0]).data, ir.VectorType(ir.IntType(8), 64)
        places = (builder.gep(data, [builder.sub(values[1], values[1].type(back))]) for back in (0, 1))
        own, before = (builder.load(builder.bitcast(place, kind.as_pointer()), align=1) for place in places)
        return builder.bitcast(builder.icmp_unsigned("==", own, before), ir.IntType(64))

    return types.int64(plane, types.intp), emit


_repeats: Callable[[Bytes, int], int] = intrinsic(_compare_bytes)


@kernel
def _count_symbols(plane: Bytes, edges: NDArray[np.int32], runs: int, out: Words) -> int:
    """Count a sample of the symbols into `out`, and return its size. It is of some runs, or else of some bytes."""
    for symbol in range(SYMBOLS):
        out[symbol] = 0
    total, (run_step, byte_step) = 0, (_SAMPLED, 1) if runs > _MANY_RUNS else (1, _SAMPLED)
    for run in range(0, runs + 1, run_step):
        stop = edges[2 * run + 1] if run < runs else len(plane)
        for place in range(edges[2 * run] + run % byte_step, stop, byte_step):
            out[plane[np.uint64(place)]] += byte_step
            total += byte_step
        if run < runs:
            whole, rest = divmod(np.uint32(edges[2 * run + 2] - stop), np.uint32(LONGEST_MATCH))
            out[END_OF_BLOCK + 1 + _LENGTH_SYMBOL[rest]] += 1
            out[SYMBOLS - 1] += whole
            total += 1 + int(whole)
    return total


@kernel
def _choose_sizes(total: int, counts: Words, sizes: Words) -> None:
    """Give every symbol a code's size, so that the codes are complete.

    Each starts at its share of the code space, rounded down to a power of two. The rest goes to those that gain most.
    """
    left = space = 1 << LONGEST_CODE
    scale = (space - SYMBOLS) / max(total, 1)
    for symbol in range(SYMBOLS):
        sizes[symbol], share = LONGEST_CODE, 1.0 + scale * counts[symbol]
        while sizes[symbol] > 1 and share >= 2 * space >> sizes[symbol]:
            sizes[symbol] -= 1
        left -= space >> sizes[symbol]
    least_gain = 1.7
    while left:
        next_best = 0.0
        for symbol in range(SYMBOLS):
            own = space >> sizes[symbol]
            if own <= left and sizes[symbol] > 1:
                gain = scale / space * (counts[symbol] << sizes[symbol])
                if gain >= least_gain:
                    sizes[symbol], left, gain = sizes[symbol] - 1, left - own, 0.5 * gain
                next_best = max(next_best, gain)
        least_gain = 0.8 * next_best


@kernel
def _assign_codes(codes: _Codes) -> None:
    """Give the symbols their codes in order of size (section 3.2.2), and each length of a match its whole code."""
    bits, sizes, firsts = codes.bits, codes.sizes, codes.bits[SYMBOLS:]
    for size in range(LONGEST_CODE + 1):
        firsts[size] = 0
    for symbol in range(SYMBOLS):
        firsts[sizes[symbol]] += 1
    code = 0
    for size in range(1, LONGEST_CODE + 1):
        firsts[size], code = code, code + firsts[size] << 1
    for symbol in range(SYMBOLS):
        code = firsts[sizes[symbol]]
        firsts[sizes[symbol]] = code + 1
        bits[symbol] = (_REVERSED[code & 255] << 8 | _REVERSED[code >> 8]) >> 16 - sizes[symbol]
    for length in range(SHORTEST_MATCH, LONGEST_MATCH + 1):
        step = _LENGTH_SYMBOL[length]
        symbol = END_OF_BLOCK + 1 + step
        bits[SYMBOLS + length] = bits[symbol] | length - _FIRST_LENGTHS[step] << sizes[symbol]
        sizes[SYMBOLS + length] = sizes[symbol] + _EXTRA_BITS[step] + 1  # a distance of 1 is a 0 bit


@kernel
def _put(out: Words, pen: _Pen, bits: int, size: int) -> _Pen:
    """Write up to 56 bits. It spoils the eight bytes that follow."""
    bits, size = pen.bits | bits << pen.size, pen.size + size
    out[np.uint64(pen.place)] = bits
    return _Pen(pen.place + (size >> 3), bits >> (size & 56), size & 7)


@kernel
def _put_header(out: Words, pen: _Pen, is_last: bool, sizes: Words) -> _Pen:
    """Begin a block with codes of its own (section 3.2.7). Their sizes are simply given in four bits each."""
    pen = _put(out, pen, is_last | 2 << 1 | SYMBOLS - 257 << 3 | 2 - 1 << 8 | 19 - 4 << 13, 17)
    pen = _put(out, pen, 0, 9)  # the three codes that repeat a size are not used
    pen = _put(out, pen, 0o4444_4444_4444_4444, 48)  # the other sixteen have four bits each
    for symbol in range(SYMBOLS + 2):
        pen = _put(out, pen, _REVERSED[sizes[symbol] if symbol < SYMBOLS else 1] >> 4, 4)
    return pen


@kernel
def _put_literals(out: Words, pen: _Pen, plane: Bytes, start: int, stop: int, codes: _Codes) -> _Pen:
    """Write these bytes, four at a time."""
    (bits, sizes), place = codes, int(start)
    while place + 4 <= stop:
        four = plane[np.uint64(place) :]
        a, b, c, d = four[0], four[1], four[2], four[3]
        front, front_size = bits[a] | bits[b] << sizes[a], sizes[a] + sizes[b]
        pen = _put(out, pen, front | (bits[c] | bits[d] << sizes[c]) << front_size, front_size + sizes[c] + sizes[d])
        place += 4
    joined = size = 0
    for last in range(place, place + 3):  # with no branch, since it could not be foreseen
        byte, kept = plane[np.uint64(min(last, stop - 1))], -int(last < stop)
        joined, size = joined | (bits[byte] & kept) << size, size + (sizes[byte] & kept)
    return _put(out, pen, joined, size)


@kernel
def _put_run(out: Words, pen: _Pen, length: int, codes: _Codes) -> _Pen:
    left = int(length)
    while left > LONGEST_MATCH:
        part = min(left - SHORTEST_MATCH, LONGEST_MATCH)
        pen, left = _put(out, pen, codes.bits[SYMBOLS + part], codes.sizes[SYMBOLS + part]), left - part
    return _put(out, pen, codes.bits[np.uint64(SYMBOLS + left)], codes.sizes[np.uint64(SYMBOLS + left)])
