"""Decode a text file. Every text format of a catalogue or a log is decoded here."""

import codecs
import gzip
import io
import json
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from online_submod_daemon.files.table import FileError

MAX_LINE_CHARACTERS = 1 << 28  # A JSON array may be one line.

# Bytes that do not decode become this lone surrogate, so that the error can name their line.
_UNDECODABLE = "\udcff"
_MARKING = "online_submod.mark"
codecs.register_error(_MARKING, lambda error: (_UNDECODABLE, error.end))

_GZIP = b"\x1f\x8b"
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook, which is read only as --format xlsx",
    b"\xd0\xcf\x11\xe0": "an Excel workbook, which is read only as --format xlsx",
    b"BZh9": "compressed with bzip2; unpack it first",
    b"\xfd7zX": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    _GZIP: "compressed twice; unpack it first",
    b"\x93NUM": "a NumPy array, which is read only unpacked and as --format npy",
}

Lines = Callable[[], Iterator[str]]  # Each call reads the file from its start.


def text_lines(path: Path, encoding: str | None) -> Iterator[str]:
    """Yield the lines of a plain or gzipped file, with every line ending turned into a line feed.

    A byte-order mark decides the encoding. Without one the encoding is `encoding`, or else UTF-8,
    because a code page cannot be detected from the bytes.
    """
    try:
        with path.open("rb") as stream:
            is_packed = stream.peek(2).startswith(_GZIP)
            yield from _decoded(gzip.GzipFile(fileobj=stream) if is_packed else stream, encoding)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"the gzip file is damaged or cut short: {error}") from None


def _decoded(stream: gzip.GzipFile | io.BufferedReader, encoding: str | None) -> Iterator[str]:
    head = stream.read(4)
    stream.seek(0)
    for signature, what in _SIGNATURES.items():
        if head.startswith(signature):
            raise FileError(f"the file is {what}")
    marked = json.detect_encoding(head)
    chosen = encoding if encoding and marked == "utf-8" else marked
    with io.TextIOWrapper(stream, encoding=chosen, errors=_MARKING) as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                raise FileError(f"line {number} is longer than {MAX_LINE_CHARACTERS} characters")
            if _UNDECODABLE in line:
                raise FileError(_not_text(number, line, chosen))
            # Concatenated files have byte-order marks in the middle, and DOS tools end a file with
            # 0x1A.
            yield line.removeprefix("\ufeff").removesuffix("\x1a")


def _not_text(number: int, line: str, encoding: str) -> str:
    index = line.index(_UNDECODABLE)
    nearby = line[max(0, index - 20) : index + 10].strip()
    return (
        f"line {number} is not {encoding.removesuffix('-sig').upper()} text near "
        f"{nearby.replace(_UNDECODABLE, '?')!r}; save the file as UTF-8, "
        "or name its encoding, such as --encoding cp1252"
    )
