"""The valid names that are nearest to a misspelt one. They are only ever suggested, never used."""

from collections.abc import Iterable
from difflib import get_close_matches

LIKENESS = 0.6
"""The share of two names' characters that must match, as `difflib` counts them."""


def nearest(name: object, valid: Iterable[str], most: int = 1, likeness: float = LIKENESS) -> list[str]:
    """Up to `most` of the `valid` names that are like `name`, the nearest first."""
    return get_close_matches(str(name)[:100], list(valid), most, likeness)


def did_you_mean(name: object, valid: Iterable[str], likeness: float = LIKENESS) -> str:
    """A question to put after a sentence, with its leading space. It is empty if no valid name is near."""
    near = nearest(name, valid, 1, likeness)
    return f" Did you mean {near[0]!r}?" if near else ""
