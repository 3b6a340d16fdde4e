"""Bytes to text, in whichever encoding the file was saved."""

import codecs
import re
import warnings

import charset_normalizer

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.limits import quoted

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_CURE = "save the file as CSV UTF-8"


def decode(data: bytes, source: object) -> str:
    """The text of a file, with Unix line ends and no byte-order mark."""
    encoding = _unicode_form(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or _mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line}: has a character that is not {encoding or 'utf-8'} like "
                f"the rest. Type it again and {_CURE}."
            ) from None
        text = _from_code_page(data, source)
    # Old programs end a file with Ctrl-Z, and joined files have a mark in the middle.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    _refuse_binary("\0" in text, source)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside each digit and Latin letter.
    start = data[:4096]
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - broken >= broken


def _refuse_binary(is_binary: bool, source: object) -> None:
    if is_binary:
        raise InputError(f"{source}: is neither text nor an Excel workbook. Save it as one.")


def _from_code_page(data: bytes, source: object) -> str:
    """No file says which code page it is in, so the reading is always shown to the user."""
    _refuse_binary(b"\0" in data, source)
    encoding = "cp1252"
    # Western text has accents here and there; other scripts have whole words of high bytes.
    if re.search(rb"[\x80-\xff]{4}", data):
        best = charset_normalizer.from_bytes(data, cp_isolation=_OTHER_SCRIPTS).best()
        encoding = best.encoding if best else encoding
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: the text is not UTF-8 and its code page is unknown. "
            f"Open it and {_CURE}."
        ) from None
    first = next(i for i, character in enumerate(text) if not character.isascii())
    line = text.count("\n", 0, first) + 1
    nearby = re.split(r"[,;\t\r\n]", text[max(first - 20, 0) : first + 20])
    sample = next(part for part in nearby if not part.isascii())
    warnings.warn(
        f"{source} is not UTF-8 and was read as {encoding}, which gives {quoted(sample)} on "
        f"line {line}. If that is wrong, {_CURE}.",
        LargeLoadsWarning,
        stacklevel=2,
    )
    return text
