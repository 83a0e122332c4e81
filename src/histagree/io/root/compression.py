"""ROOT's compressed blocks, each held to the size that it declares."""

from __future__ import annotations

import zlib
from collections.abc import Callable

from histagree.io.unreadable import damaged

_HEADER = 9
_SMALL = 4096
"""So few bytes can't expand past 5 MB, whatever they declare."""


def decompress(data: bytes, size: int, enough: int | None = None) -> bytes:
    """Expand `data` to `size` bytes, or stop after the block that gives `enough` of them."""
    if data.startswith(b"ZL") and len(data) <= _SMALL:  # Nearly all are, so this is kept short.
        try:
            block = zlib.decompress(data[_HEADER:], zlib.MAX_WBITS, _SMALL)
            if len(block) == size:
                return block
        except zlib.error:
            pass
    blocks, at, done = [], 0, 0
    while done < (enough or size):
        sizes = int.from_bytes(data[at + 3 : at + _HEADER], "little")
        end, expanded = at + _HEADER + (sizes & 0xFFFFFF), sizes >> 24
        expand = _ALGORITHMS.get(data[at : at + 2])
        if expand is None or end > len(data) or not 0 < expanded <= size - done:
            raise damaged("a compressed block has an unknown algorithm or a wrong length")
        try:
            block = expand(data[at + _HEADER : end], expanded)
        except Exception as error:  # Each library has its own.
            raise damaged(f"it doesn't decompress ({error})") from error
        if len(block) != expanded:
            raise damaged("a compressed block has a wrong length")
        blocks.append(block)
        at, done = end, done + expanded
    return b"".join(blocks)


def _zlib(data: bytes, size: int, window: int = zlib.MAX_WBITS) -> bytes:
    stream = zlib.decompressobj(window)
    block = stream.decompress(data, size + 1)
    return block if stream.eof else b""


def _old(data: bytes, size: int) -> bytes:
    """ROOT's first algorithm is deflate, without zlib's header and checksum."""
    return _zlib(data, size, -zlib.MAX_WBITS)


def _lzma(data: bytes, size: int) -> bytes:
    import lzma

    stream = lzma.LZMADecompressor(memlimit=1 << 28)
    block = stream.decompress(data, size + 1)
    return block if stream.eof else b""


def _lz4(data: bytes, size: int) -> bytes:
    import cramjam
    import xxhash

    if xxhash.xxh64_digest(data[8:]) != data[:8]:
        raise ValueError("wrong checksum")
    return bytes(cramjam.lz4.decompress_block(data[8:], output_len=size))


def _zstd(data: bytes, size: int) -> bytes:
    import cramjam

    block = bytearray(size)
    return bytes(block) if cramjam.zstd.decompress_into(data, block) == size else b""


_ALGORITHMS: dict[bytes, Callable[[bytes, int], bytes]] = {
    b"ZL": _zlib,
    b"CS": _old,
    b"XZ": _lzma,
    b"L4": _lz4,
    b"ZS": _zstd,
}
