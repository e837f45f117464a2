import io

import pytest

from online_submod_daemon.protocol.lines import split_lines, utf8_chunks

TEXT = '{"a":"é😀\u2028"}\n\n \t\n{"b":2}\n{"c":3}'
LINES = [(1, '{"a":"é😀\u2028"}'.encode()), (4, b'{"b":2}'), (5, b'{"c":3}')]


class Trickle(io.BytesIO):
    """A pipe that delivers one byte at a time."""

    def read1(self, size=-1):
        return super().read1(1)


def lines(data, stream=io.BytesIO, max_bytes=100):
    return [line for batch in split_lines(utf8_chunks(stream(data)), max_bytes) for line in batch]


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_way_of_saving_gives_the_same_lines(encoding, mark, end, stream):
    assert lines((mark + TEXT.replace("\n", end)).encode(encoding), stream) == LINES


@pytest.mark.parametrize("data", [b"", b"\n", b"\xef\xbb\xbf", b"\xff\xfe", b"\r\n\x1a"])
def test_a_blank_file_has_no_lines(data):
    assert lines(data) == []


def test_marks_of_joined_files_are_dropped():
    assert lines("{}\n".encode("utf-8-sig") * 2) == [(1, b"{}"), (2, b"{}")]


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
def test_a_long_line_is_cut_just_past_the_limit(stream):
    data = b"{}" + b" " * 5000 + b"x\n{}"
    assert lines(data, stream) == [(1, data[:101]), (2, b"{}")]


@pytest.mark.parametrize(
    "data",
    [
        "{}\n{\ud800}\n[]".encode("utf-16", "surrogatepass"),
        "{}\n{".encode("utf-32") + b"\xff\xff\xff\xff" + "}\n[]".encode("utf-32-le"),
    ],
)
def test_what_is_not_text_spoils_only_its_own_line(data):
    first, (_, spoilt), last = lines(data)
    assert (first, last) == ((1, b"{}"), (3, b"[]"))
    with pytest.raises(UnicodeDecodeError):
        spoilt.decode()
