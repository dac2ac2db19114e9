"""Bit strings: eight to a byte, and deflated where that is shorter. The length tells the reader which."""

import zlib

import numpy as np
from numpy.typing import NDArray

from ..errors import Malformed

MAX_BITS = 2**23  # in one piece, once inflated


def pack_bits(bits: NDArray[np.bool_]) -> bytes:
    if len(packed := np.packbits(bits).tobytes()) <= 3:  # deflating never gives fewer
        return packed
    deflater = zlib.compressobj(wbits=-15, strategy=zlib.Z_RLE)
    return min(packed, deflater.compress(packed) + deflater.flush(), key=len)


def unpack_bits(data: bytes, count: int) -> NDArray[np.bool_]:
    if count > MAX_BITS:
        raise Malformed(f"a piece has {count} bits, and the limit is {MAX_BITS}")
    length = -(-count // 8)
    if len(data) < length:
        try:
            data = zlib.decompressobj(wbits=-15).decompress(data, length + 1)
        except zlib.error as error:
            raise Malformed(f"bits do not inflate: {error}") from None
    if len(data) != length:
        raise Malformed(f"{len(data)} bytes do not hold {count} bits")
    return np.unpackbits(np.frombuffer(data, np.uint8), count=count).view(bool)
