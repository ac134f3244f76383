"""``linear(X)``: one coefficient."""

import numpy as np

from ..use import Block, Shape, Use


def linear(use: Use) -> Shape:
    """``u x``, reported as ``beta[NAME]`` per unit of X as given."""
    x, label = use.numbers(), use.subject.source
    about = {"figure": "points", "variable": label, "per_unit": label, "is_coefficient": True}
    return Shape(
        x[:, None],
        [Block(np.ones((1, 1)), unit=use.spread(x))],
        (label,),
        f"a linear effect of {label}",
        about=about,
    )
