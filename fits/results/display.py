"""How a fit, or a comparison of fits, shows in a notebook."""

from collections.abc import Iterable


def notebook_html(lines: Iterable[str], tables: str) -> str:
    """A paragraph of `lines` above `tables`, both in HTML. MathJax leaves a $ in the user's names alone."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{"<br>".join(lines)}</p>{tables}</div>'
