"""Output that stays true in a legacy code page, which has no χ² and may have no µ."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "adsorb-jax"
_PLAIN = {
    **dict.fromkeys("µμ", "u"),
    **dict.fromkeys("·×⋅", "*"),
    **dict.fromkeys("−–—─━⁻", "-"),
    **dict.fromkeys("°º", "deg"),
    **{
        "±": "+/-",
        "≥": ">=",
        "≤": "<=",
        "≈": "~",
        "→": "->",
        "⇌": "<=>",
        "∞": "inf",
        "√": "sqrt",
        "∂": "d",
        "Σ": "sum ",
    },
}


def _spelt(character: str) -> str:
    name, bare = unicodedata.name(character, ""), unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    if character in _PLAIN:
        return _PLAIN[character]
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].split()[0]
        return letter.capitalize() if "CAPITAL" in name else letter.lower()
    return bare.decode() or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text, start = error.object, error.start
    is_power = [unicodedata.name(each, "").startswith("SUPERSCRIPT") for each in (" " + text)[start : start + 2]]
    return "^" * (is_power[1] and not is_power[0]) + _spelt(text[start]), start + 1


def spell_out_what_cannot_be_encoded() -> None:
    """A question mark in place of µ would change a unit."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
