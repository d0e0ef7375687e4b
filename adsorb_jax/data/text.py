"""Reading a text file however an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from adsorb_jax.errors import InputError

MOST_BYTES = 256 * 2**20
ZIP, COMPOUND_FILE, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_PAGES = ("cp1252", "cp850", "mac_roman")
_WESTERN_SIGNS = frozenset("áàâãäçéèêíñóôõöúüßÁÀÃÄÇÉÍÓÕÖÚÜµ°ºª¹²³·±×–—‘’“”\u00a0")


def read_bytes(path: Path, limited: bool = True) -> bytes:
    try:
        with path.open("rb") as file:
            if not limited:
                return file.read()
            # A pipe has no size to ask for.
            content = None if path.stat().st_size > MOST_BYTES else file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from error
    if content is None or len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MB. Keep only the rows that you need.")
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Digits are the same in every code page, so a wrong guess can garble only words.

    A detector needs more text than a header's one µ or ç, so it is asked only about other alphabets.
    """
    high = bytes(each for each in set(content) if each > 127)
    for page in _WESTERN_PAGES:
        if set(high.decode(page, errors="replace")) <= _WESTERN_SIGNS:
            return page
    worded = b"\n".join(line for line in content[:200_000].splitlines() if not line.isascii())
    if not any(a > 127 and b > 127 and c > 127 for a, b, c in zip(worded, worded[1:], worded[2:], strict=False)):
        return "cp1252"
    from charset_normalizer import from_bytes

    found = from_bytes(worded, cp_isolation=["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp1252"]).best()
    return found.encoding if found else "cp1252"


def decode(content: bytes, path: Path) -> str:
    if content.startswith((ZIP, COMPOUND_FILE)):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as text.")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        content = content.removeprefix(codecs.BOM_UTF8)
        text = content.decode(_code_page(content), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)
