"""Opening a file and reading its content in one pass: decompressed, decoded and limited in size.

gzip, bzip2 and xz are recognised by content when reading, and by extension when writing.
"""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from typing import IO, Any

from lovoalign_dfo.common.text import text_encoding
from lovoalign_dfo.errors import FormatError, errors_naming

BLOCK_SIZE = 1 << 20  # bytes
CODEC_OF_SUFFIX: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_CODEC_OF_MAGIC: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
# Browsers and servers sometimes compress a compressed file again.
_MAX_NESTING = 3
STDIN = "-"
MAX_BYTES = 1 << 30  # bytes of a file or a streamed model, uncompressed
# Past this many bytes, the size of the rest is checked before any more is kept.
_MAX_UNCHECKED_BYTES = 32 << 20
BINARY_DATA = "has binary data: it is damaged, or not PDB, mmCIF, BinaryCIF, PQR, PDBQT, GRO or CRD"
AMBER_COORDINATES = (
    "holds AMBER coordinates, which name no atoms; "
    "convert it with its topology: ambpdb -p TOPOLOGY -c FILE"
)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")


def read_blocks(stream: IO[bytes], size: int = BLOCK_SIZE) -> Iterator[bytes]:
    """Iterate over a binary stream in blocks of at most `size` bytes."""
    return iter(lambda: stream.read(size), b"")


def decompress(blocks: Iterator[bytes], block_size: int = BLOCK_SIZE) -> Iterator[bytes]:
    """Decompress blocks of gzip, bzip2 or xz data; return other blocks as they are."""
    for _ in range(_MAX_NESTING):
        first = next(blocks, b"")
        blocks = itertools.chain([first], blocks)
        codecs = [codec for magic, codec in _CODEC_OF_MAGIC.items() if first.startswith(magic)]
        if not codecs:
            break
        blocks = _inflate(codecs[0], blocks, block_size)
    return blocks


def decompressed_start(start: bytes, size: int) -> bytes:
    """Decompress a file's first bytes, and return up to `size` of them, or b"" on failure."""
    with suppress(FormatError):
        return next(decompress(iter([start]), size), b"")[:size]
    return b""


def _inflate(codec: Any, blocks: Iterator[bytes], block_size: int) -> Iterator[bytes]:
    """Decompress blocks with gzip, bz2 or lzma; raise FormatError for truncated or damaged data."""
    try:
        with codec.open(_BlockReader(blocks)) as stream:
            yield from read_blocks(stream, block_size)
    except EOFError:
        raise FormatError("the file is truncated: its compressed data end early") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise FormatError(f"the compressed data are damaged: {error}") from None


class _BlockReader:
    """A minimal binary file over an iterator of blocks, as the decompressors need."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._current = io.BytesIO()

    def read(self, size: int) -> bytes:
        """Read up to `size` bytes from an iterator of byte blocks, never across two blocks."""
        if not (data := self._current.read(size)):
            self._current = io.BytesIO(next(self._blocks, b""))
            data = self._current.read(size)
        return data


class Content:
    """A file's decompressed content, which can be read once, either as `data` or as `texts`.

    A stream is read as it is used, so there the size limit is on each model.
    """

    def __init__(self, source: bytes | IO[bytes]) -> None:
        self.is_streamed = not isinstance(source, bytes)
        blocks = (
            _stored_blocks(source) if isinstance(source, bytes) else decompress(read_blocks(source))
        )
        self.start = next(blocks, b"")
        self._blocks = itertools.chain([self.start], blocks)
        self._texts = _decode(self._blocks, text_encoding(self.start))

    @cached_property
    def start_text(self) -> str:
        """The first block of the file as text. Archives and some binary formats are refused."""
        if self.start.startswith(b"PK\3\4") or self.start[257:262] == b"ustar":
            raise FormatError("is an archive, not a single structure")
        if self.start.startswith((b"\x1f\x9d", b"\x28\xb5\x2f\xfd")):
            raise FormatError("is compressed by compress or zstd; use gzip, bzip2 or xz")
        if self.start.startswith((b"CDF\1", b"CDF\2")):
            raise FormatError(AMBER_COORDINATES)
        return next(self._texts, "")

    def data(self) -> bytes:
        """Return the whole decompressed content as bytes."""
        return read_stream(_BlockReader(self._blocks))

    def texts(self) -> Iterator[str]:
        """Iterate over the decoded content in blocks of whole lines, each line led by a newline.

        So a record is found by a search for a literal. The file's final newline, if it has one,
        leads an empty last line.
        """
        return itertools.chain([self.start_text], self._texts)


def read_stream(stream: Any) -> bytes:
    """Read the rest of a binary or text stream as bytes; raise FormatError past `MAX_BYTES`."""
    if isinstance(stream, io.BufferedReader) and isinstance(stream.raw, io.FileIO):
        status = os.fstat(stream.fileno())
        if stat.S_ISREG(status.st_mode):
            check_file_size(status.st_size)
            return stream.read()
    content = io.BytesIO()
    while block := stream.read(BLOCK_SIZE):
        content.write(block.encode(errors="replace") if isinstance(block, str) else block)
        check_file_size(content.tell())
    return content.getvalue()


def read_text(path: str) -> str:
    """Read a text file such as an alignment, decompressed and decoded as structures are."""
    with errors_naming(path), open_input(path) as stream:
        return content_text(read_stream(stream))


def content_text(data: bytes) -> str:
    """Decompress and decode a text file's bytes, with plain newlines."""
    return "".join(Content(data).texts()).removeprefix("\n")


def check_model_size(size: int) -> None:
    """Raise a `FormatError` if a model of this many bytes is over the size limit."""
    if size > MAX_BYTES:
        raise FormatError(f"a model is larger than the limit of {MAX_BYTES >> 20:,} MiB")


@contextmanager
def open_input(path: str) -> Iterator[IO[bytes]]:
    """Open a file, or standard input for "-", as bytes; turn any OS error into a FormatError."""
    if path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
        raise FormatError("nothing is piped to standard input")
    if "\0" in path:
        raise FormatError("no such file")
    try:
        with nullcontext(sys.stdin.buffer) if path == STDIN else open(path, "rb") as stream:
            yield stream
    except FileNotFoundError:
        raise FormatError("no such file") from None
    except IsADirectoryError:
        raise FormatError("is a folder, not a structure file") from None
    except (OSError, UnicodeEncodeError) as error:
        raise FormatError(f"cannot read: {getattr(error, 'strerror', None) or error}") from None


def check_file_size(size: int) -> None:
    """Raise a `FormatError` if a file of this many uncompressed bytes is over the size limit."""
    if size > MAX_BYTES:
        raise FormatError(
            f"larger than the limit of {MAX_BYTES >> 20:,} MiB, uncompressed; "
            "split it by chain or model"
        )


def _stored_blocks(data: bytes) -> Iterator[bytes]:
    """Yield the decompressed blocks of a file's bytes; raise FormatError past `MAX_BYTES`."""
    size, is_checked = 0, False
    for block in decompress(read_blocks(io.BytesIO(data))):
        check_file_size(size := size + len(block))
        if size > _MAX_UNCHECKED_BYTES and not is_checked:
            # A pass that keeps nothing refuses an oversized file without filling the memory.
            for total in itertools.accumulate(map(len, decompress(read_blocks(io.BytesIO(data))))):
                check_file_size(total)
            is_checked = True
        yield block


def _decode(blocks: Iterator[bytes], encoding: str) -> Iterator[str]:
    """Decode blocks of bytes into blocks of whole lines, and refuse data that are not text."""
    # Only remarks hold anything but ASCII, so a wrong code page does no harm.
    characters = codecs.getincrementaldecoder(encoding)(errors="replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    last_line = "\n"
    for block in blocks:
        text = _remove_editor_marks(last_line + decoder.decode(block))
        # A crash or a failed download leaves a hole of zeros; padding at the end is harmless.
        if "\0" in text and "\0\0" in text.rstrip("\0\n"):
            raise FormatError(BINARY_DATA)
        cut = text.rfind("\n")
        if len(text) - cut > BLOCK_SIZE:
            raise FormatError("not a structure file: it has no lines of text")
        if cut:
            yield text[:cut]
        last_line = text[cut:]
    yield last_line + decoder.decode(b"", final=True)


def _remove_editor_marks(text: str) -> str:
    """Remove byte order marks and the colours of `grep --color`, and replace no-break spaces."""
    if "\x1b" in text:
        text = _COLOUR_CODE.sub("", text)
    return text.replace("\ufeff", "").replace("\xa0", " ")
