"""White space in long texts, found in their bytes, since a string for each word takes twice as long."""

import numpy as np
from numpy.typing import NDArray

_SPACES = [character for character in map(chr, range(0x3001)) if character.isspace() and character != " "]


def single_spaced(text: str) -> NDArray[np.uint8]:
    """The UTF-8 of the words that `str.split` finds, each followed by one space."""
    for space in _SPACES:
        text = text.replace(space, " ")
    codes = np.frombuffer(f" {text} ".encode(), np.uint8)
    in_word = codes != ord(" ")
    return np.asarray(codes[1:][in_word[1:] | in_word[:-1]])
