"""Users' names in any script: drawn with whichever installed font has their letters."""

import logging
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

BOX = "□"  # in place of a letter that no font has

_LOGGER = logging.getLogger(__name__)
_CAN_MIX_FONTS = tuple(matplotlib.__version_info__[:2]) >= (3, 6)


def drawable(text: str) -> str:
    """The text, with a box for each letter that no font has."""
    if text.isascii():
        return text
    if (shown := "".join(c if _family_with(c) is not None else BOX for c in text)) != text:
        _warn_once()
    return shown


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text of a figure the fonts for the letters that its own font lacks."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    for text in texts:
        if families := {family for c in text.get_text() if (family := _family_with(c))}:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(families)])


@cache
def _family_with(letter: str) -> str | None:
    """The font family that has a letter: empty for the usual one, and None if there is none."""
    if letter.isascii() or ord(letter) in _letters(font_manager.findfont("sans")):
        return ""
    for font in font_manager.fontManager.ttflist if _CAN_MIX_FONTS else ():
        # Matplotlib's last resort has a placeholder for every letter.
        is_plain = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if is_plain and ord(letter) in _letters(font.fname):
            return font.name
    return None


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed since Matplotlib listed it, or of bitmaps
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())


@cache
def _warn_once() -> None:
    remedy = "install a font for their script" if _CAN_MIX_FONTS else "that needs Matplotlib 3.6"
    _LOGGER.warning("some letters of the names are drawn as boxes in the figures; %s", remedy)
