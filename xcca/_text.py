"""Users' text, made safe to show."""

import unicodedata

# Controls, format characters such as bidirectional overrides, surrogates and line separators.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """The text with escapes in place of the characters that would steer a terminal, or spoil an SVG file."""
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in _UNPRINTABLE else char for char in text)
