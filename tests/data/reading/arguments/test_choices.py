import pytest

from arealis.data import InputError
from arealis.data.reading.arguments.choices import Filter, Symbols


def test_where_is_text_or_a_mapping():
    assert Filter.parse("age!=NS").rules == [("age", ["NS"], True)]
    assert Filter.parse({"year": [2001, 2002.0]}).rules == [("year", ["2001", "2002"], False)]


def test_a_symbol_has_one_meaning():
    with pytest.raises(InputError, match="two meanings"):
        Symbols.parse(["x=0", "X=1-9"])
