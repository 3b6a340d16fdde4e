"""Bytes to text, in whichever encoding the file was saved."""

import json
import re

import charset_normalizer

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import quoted
from pypsa_largeloads.notices import warn

_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def decode(data: bytes, source: object) -> str:
    """The text of a file, with Unix line ends and no byte-order mark."""
    encoding = _encoding(data)
    # DOS programs end a file with Ctrl-Z, and joined files have a mark in the middle.
    text = data.decode(encoding, "replace").rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{source}: is neither text nor an Excel workbook. Save it as one.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: has a character that is not {encoding.removesuffix('-sig')} "
            "like the rest. Type it again and save the file as CSV UTF-8."
        ) from None
    # No file says which code page it is in, so the reading is always shown.
    if not encoding.startswith("utf") and (first := re.search(r"[^\0-\x7f]", text)):
        line = text.count("\n", 0, first.start()) + 1
        nearby = re.split(r"[,;\t\n]", text[max(first.start() - 20, 0) : first.start() + 20])
        sample = next(cell for cell in nearby if not cell.isascii())
        warn(
            f"{source} is not UTF-8 and was read as {encoding}, which gives {quoted(sample)} on "
            f"line {line}. If that is wrong, save the file as CSV UTF-8."
        )
    return text


def _encoding(data: bytes) -> str:
    """The likeliest encoding. Statistics are asked last, since they misread short files."""
    if data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):
        return json.detect_encoding(data)
    # Without a byte-order mark, UTF-16 shows as a zero byte beside each digit and Latin letter.
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Where at least half of the characters beyond ASCII are valid UTF-8, the others are damage.
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    is_valid = broken == data.count("\ufffd".encode())
    if is_valid or 2 * broken <= len(text) - len(text.encode("ascii", "ignore")) or b"\0" in data:
        return "utf-8"
    # Western text has accents here and there; other scripts have whole words of high bytes.
    has_words = re.search(rb"[\x80-\xff]{4}", data)
    best = has_words and charset_normalizer.from_bytes(data, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"
