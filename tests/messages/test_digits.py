import pytest

from arealis.messages.digits import significant


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0.000"), (1.23456, "1.235"), (-0.00012345, "-0.000123"), (2.5e7, "2.5e+07")]
)
def test_an_estimate_keeps_three_digits_at_any_size(value, text):
    assert significant(value) == text
