"""Detecting a file's encoding, and converting the file to UTF-8.

Only an encoding that is evident from the file is used. A few test names are too little text for
statistical detection, and a wrong guess would silently rename tests. So charset-normalizer only
supplies a suggestion for the error message.
"""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass

import charset_normalizer

from .errors import BadValueError, InputError, NotAHistoryError, Notify, quoted
from .sources import Source

_SEARCHED_BYTES = 2**22
"""How much of a file is searched for non-ASCII words, to suggest a code page."""
_SAMPLE_BYTES = 2**14
"""How much of those words charset-normalizer is given."""
# UTF-32 comes first, since its little-endian byte-order mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.-]{1,40})[\"']")
_WINDOWS_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
)
_ACCENTS_IN_A_WORD = re.compile(rb"(?<=[A-Za-z])[\xc0-\xfe]{1,3}|[\xc0-\xfe]{1,2}(?=[A-Za-z])")


@dataclass(frozen=True)
class Text:
    """The content of an input file, converted to UTF-8."""

    path: str
    """The path for messages."""
    data: bytes
    """Valid UTF-8, with no byte-order mark."""
    encoding_advice: str | None = None
    """How to convert the file, if it had undecodable bytes, which are now U+FFFD.

    Those bytes do no harm in a stack trace or an unused column, so only a value that is used and
    contains one is an error.
    """

    def check_decoded(self, value: str) -> None:
        """Raise `BadValueError` if a value from this text had undecodable bytes."""
        if self.encoding_advice and "\N{REPLACEMENT CHARACTER}" in value:
            raise BadValueError(
                value,
                f"{quoted(value)} is not UTF-8, and its code page cannot be told for sure; "
                f"{self.encoding_advice}",
            )

    def line_at(self, offset: int) -> int:
        """Return the line number, from 1, of a byte offset. Lines may end in LF, CRLF or CR."""
        lf, cr, crlf = (self.data.count(end, 0, offset) for end in (b"\n", b"\r", b"\r\n"))
        return 1 + lf + cr - crlf


def decode(source: Source, notify: Notify) -> Text:
    """Convert a file to UTF-8.

    Raises `NotAHistoryError` for an empty or binary file, and `InputError` for damaged UTF-16 or
    UTF-32. An unknown code page is not yet an error: see `Text.check_decoded`.
    """
    path, data = source.path, source.data
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding).count("\n") + 1
            raise InputError(f"the {encoding} text is damaged or cut short", path, line) from error
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data or data.isspace():
        raise NotAHistoryError("is empty", path)
    if _is_binary(data):
        raise NotAHistoryError("is not text; of archives, only gzip and zip are read", path)
    try:
        data.decode()
    except UnicodeDecodeError:
        return _decode_legacy(path, data, notify)
    return Text(path, data)


def _is_binary(data: bytes) -> bool:
    """Return whether the data has an early zero byte, and begins like neither XML nor text."""
    return (
        b"\0" in data[:512]
        and not data.lstrip().startswith(b"<")
        and not re.match(rb"[^\x00-\x08\r\n]{8,}[\r\n]", data)
    )


def _wide_encoding(data: bytes) -> str | None:
    """Return the form of UTF-16 or UTF-32 that the data is in, or None if it is in neither.

    The byte-order mark decides, or else the zero bytes of the ASCII characters at the start.
    """
    for encoding in _WIDE_ENCODINGS:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    for encoding in _WIDE_ENCODINGS:
        start = data[:32].decode(encoding, "replace")
        if len(data) >= 32 and start.isascii() and "\0" not in start:
            return encoding
    return None


def _decode_legacy(path: str, data: bytes, notify: Notify) -> Text:
    """Decode data that is not UTF-8: as its XML declaration says, as Windows-1252, or lossily."""
    if declared := _XML_ENCODING.match(data):
        with suppress(LookupError, ValueError):
            return Text(path, data.decode(declared[1].decode()).encode())
    if _is_safe_as_cp1252(data):
        notify(f"{path}: is not UTF-8; read it as Windows-1252")
        return Text(path, data.decode("cp1252").encode())
    return Text(path, data.decode(errors="replace").encode(), _encoding_advice(data))


def _is_safe_as_cp1252(data: bytes) -> bool:
    """Return whether all non-ASCII bytes are accents in words, alike in Windows-1252 and -1250."""
    if not _ACCENTS_IN_A_WORD.sub(b"", data).isascii():
        return False
    letters = bytes(byte for byte in range(0xC0, 0xFF) if byte in data)
    return letters.decode("cp1252") == letters.decode("cp1250")


def _encoding_advice(data: bytes) -> str:
    """Tell the user to convert the file, with a command for its likeliest code page, if any."""
    words = re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff ]*", data[:_SEARCHED_BYTES])
    guess = None
    if sample := b" ".join(dict.fromkeys(words))[:_SAMPLE_BYTES]:
        guess = charset_normalizer.from_bytes(sample, cp_isolation=list(_WINDOWS_CODE_PAGES)).best()
    command = f" (if it is {guess.encoding}: iconv -f {guess.encoding} -t utf-8)" if guess else ""
    return f"save the file as UTF-8{command}"
