"""Read JSON Lines as people save it: with a byte-order mark, as UTF-16 or 32, with any line end."""

import codecs
import io
from collections.abc import Iterable, Iterator

_CHUNK_BYTES = 1 << 18
# The UTF-32 mark begins with the UTF-16 one, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# JSON starts with ASCII, so without a mark the zeros among its first bytes tell the encoding.
_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_NOT_TEXT = b"\xff"  # Stands in for bytes that do not transcode. It is never valid UTF-8.
_BLANK = b" \t\x0b\x0c\x1a"  # DOS tools end a file with 0x1A.


def split_lines(chunks: Iterable[bytes], max_bytes: int) -> Iterator[list[tuple[int, bytes]]]:
    """Yield batches of (line number, UTF-8 bytes), without blank lines, as soon as they arrive.

    Bytes that are not text stay invalid, and a line longer than `max_bytes` is cut one byte
    past it, so that the decoder refuses that line and no other.
    """
    number = 0
    partial = b""
    after_return = False
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        *lines, partial = (partial + chunk).split(b"\n")
        partial = partial[: max_bytes + 1]
        if batch := _numbered(lines, number + 1, max_bytes):
            yield batch
        number += len(lines)
    if batch := _numbered([partial], number + 1, max_bytes):
        yield batch


def _numbered(lines: list[bytes], first: int, max_bytes: int) -> list[tuple[int, bytes]]:
    # Files that were joined with `cat` have byte-order marks in the middle too.
    trimmed = (
        line[: max_bytes + 1]
        if len(line) > max_bytes
        else line.removeprefix(codecs.BOM_UTF8).rstrip(_BLANK)
        for line in lines
    )
    return [(number, line) for number, line in enumerate(trimmed, first) if line]


def utf8_chunks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    """The stream as UTF-8, in pieces as they arrive."""
    chunk = stream.read(4)
    encoding = next(
        (name for mark, name in _MARKS.items() if chunk.startswith(mark)),
        _ZEROS.get(tuple(byte == 0 for byte in chunk)),
    )
    decoder = codecs.getincrementaldecoder(encoding)("surrogatepass") if encoding else None
    while chunk:
        if text := _transcode(decoder, chunk) if decoder else chunk:
            yield text
        chunk = stream.read1(_CHUNK_BYTES)
    if decoder and decoder.getstate()[0].strip(b"\r\n\x00"):
        yield _NOT_TEXT


def _transcode(decoder: codecs.IncrementalDecoder, chunk: bytes) -> bytes:
    text = b""
    while True:
        try:
            return text + decoder.decode(chunk).encode(errors="surrogatepass")
        except UnicodeDecodeError as error:
            decoder.reset()
            text += _transcode(decoder, error.object[: error.start]) + _NOT_TEXT
            chunk = error.object[error.end :]
