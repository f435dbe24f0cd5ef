"""Text files as people save them: any usual encoding and line end, gzipped or not."""

import codecs
import gzip
import io
import os
import warnings
import zlib
from typing import BinaryIO

from .._errors import InputError

#: The largest text file, after unpacking.
MAX_BYTES = 8 * 2**30
#: Past FREE_BYTES, an archive may inflate this many times. Real data manages 3 to 30.
MAX_INFLATION = 200
FREE_BYTES = 64 * 2**20
CHUNK = 2**22

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """Return a file's text, with every line ended by a newline character.

    Without `encoding`, a byte-order mark, UTF-16 and UTF-8 are recognised. Anything else is read
    as Windows-1252 with a warning, because a file does not say which code page it is in.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r:.60} is no file name: give a string or a Path")
    text = _decode(path, _read_bytes(path), encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: binary data, not text. Save the file as UTF-8 text")
    return text


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            start = file.peek(4)[:4]
            if start == b"PK\x03\x04":
                raise InputError(
                    f"{path} is a ZIP archive or a workbook: unpack it, or save the sheet as CSV"
                )
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise _too_large(path)
            return _inflate(path, file) if start[:2] == b"\x1f\x8b" else _drain(path, file)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist: check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder: give a file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}): get a whole copy") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}): check its permissions"
        ) from None


def _too_large(path: object) -> InputError:
    return InputError(
        f"{path} holds more than the limit of {MAX_BYTES // 2**30} GiB: pass the data as arrays"
    )


def _drain(path: object, file: BinaryIO) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(CHUNK):
        content.write(chunk)
        if content.tell() > MAX_BYTES:
            raise _too_large(path)
        if bytes(8) in chunk:
            break  # No text has this, and `read_text` will say so without reading the rest.
    return content.getvalue()


def _inflate(path: object, file: BinaryIO) -> bytes:
    packed = io.BytesIO(file.read())
    content = io.BytesIO()
    with gzip.GzipFile(fileobj=packed) as archive:
        while chunk := archive.read(CHUNK):
            content.write(chunk)
            if content.tell() > FREE_BYTES + MAX_INFLATION * packed.tell():
                raise InputError(
                    f"{path} inflates more than the limit of {MAX_INFLATION} times: if it is "
                    "real data, unpack it first"
                )
            if content.tell() > MAX_BYTES:
                raise _too_large(path)
    return content.getvalue()


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > min(even, odd) * 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    """A stray byte in UTF-8 must not make a code page of the whole file."""
    text = content.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _decode(path: object, content: bytes, encoding: str | None) -> str:
    known = encoding or _marked_encoding(content)
    try:
        return content.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f"encoding is {encoding!r}: give one such as 'utf-8' or 'cp1250'"
        ) from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if known is None and _is_mostly_utf8(content):
        known = "utf-8"
    if known or b"\0" in content:
        raise InputError(
            f"{path}, line {line}: not {known or 'any known'} text. Save the file as UTF-8 text"
        )
    warnings.warn(
        f"{path}, line {line}: not UTF-8, so it is read as Windows-1252. If names come out wrong, "
        "give the encoding or save the file as UTF-8",
        UnicodeWarning,
        stacklevel=3,
    )
    # Windows gives the five bytes that its table leaves out their own code points.
    table = "".join(bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(256))
    return codecs.charmap_decode(content, "strict", table)[0]  # type: ignore[arg-type]
