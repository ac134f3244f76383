"""What the HTML pages share: the template ``base.html``, its style, and the Jinja environment.

A page's own template lies beside the module that fills it, and extends ``base.html``.
"""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..digits import significant

if TYPE_CHECKING:
    from jinja2 import Environment

_SHARED = Path(__file__).with_name("templates")


def render(template: Path, /, **values: Any) -> str:
    """The HTML of the file `template`, filled with `values`. Text is escaped, and a missing value raises."""
    from jinja2 import FileSystemLoader

    environment = _environment().overlay(loader=FileSystemLoader([template.parent, _SHARED]), cache_size=0)
    return environment.get_template(template.name).render(values)


@cache
def _environment() -> Environment:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "cell": _cell,
        "number": _number,
        "percent": _percent,
        "shown": _shown,
        "signed": _signed,
        "significant": significant,
    }
    return environment


def _shown(value: float | None, style: str) -> str:
    """A number in a style of `format`, or a dash if it is missing."""
    return "–" if value is None or math.isnan(value) else format(value, style)


def _number(value: float | None, decimals: int = 2) -> str:
    return _shown(value, f",.{decimals}f")


def _signed(percentage: float) -> str:
    return f"{percentage:+,.1f}%".replace("-", "−")


def _percent(probability: float) -> str:
    """Draws cannot show certainty, so neither does a page."""
    if probability >= 0.9995:
        return ">99.9%"
    if probability < 0.0005:
        return "<0.1%"
    return f"{probability:.1%}"


def _cell(value: Any, decimals: int = 0) -> str:
    """A number or a text from a table of mixed columns. None is blank."""
    if isinstance(value, float):
        return f"{value:.{decimals}f}"
    return "" if value is None else str(value)
