"""The template and the environment that the pages share."""

import tomllib
from pathlib import Path

import pytest
from jinja2 import UndefinedError

from arealis.messages.pages import render

ROOT = Path(__file__).parents[3]


def test_a_page_escapes_text_fetches_nothing_and_needs_all_its_values(tmp_path):
    template = tmp_path / "page.html"
    template.write_text(
        '{% extends "base.html" %}{% block title %}T{% endblock %}{% block main %}{{ name }}{% endblock %}'
    )
    page = render(template, name="<b>")
    assert "&lt;b&gt;" in page and "default-src 'none'" in page and "script-src" not in page
    with pytest.raises(UndefinedError):
        render(template)


def test_every_template_is_installed_and_extends_the_base():
    installed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]
    pages = [path for layer in ("messages", "fits", "report") for path in (ROOT / layer).rglob("*.html")]
    assert len(pages) >= 4
    for path in pages:
        package = ".".join(path.relative_to(ROOT).parts[:-2])
        assert "templates/*" in installed[f"arealis.{package}"]
        is_a_part = path.name.startswith("_")
        assert (
            is_a_part
            or path.name == "base.html"
            or path.read_text("utf-8").startswith('{% extends "base.html" %}')
        )
