"""``linear(X)``: one coefficient."""

import numpy as np

from ..regression import deconfounded
from ..shape import Block, Shape
from ..use import Use


def linear(use: Use) -> Shape:
    """``u x``, reported as ``beta[NAME]`` per unit of X as given."""
    x, label, setting = use.numbers(), use.subject.source, use.setting
    about = {"figure": "points", "variable": label, "per_unit": label, "is_coefficient": True}
    block = Block(np.ones((1, 1)), unit=use.spread(x))
    if setting.spatial_plus and "times" not in use.call.options:
        cells = setting.n_outcomes, setting.n_areas, -1
        x = deconfounded(setting, [label], x.reshape(1, *cells), use.counted.reshape(cells)).ravel()
        about["spatial_plus"] = setting.spatial_plus
    return Shape(x[:, None], [block], (label,), f"a linear effect of {label}", about=about)
