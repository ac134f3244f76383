import numpy as np
import pytest

from arealis.numerics.autodiff.calls import Function
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import exp, variable


def program_with(value_and_gradient):
    function, source = Function(value_and_gradient, 300), variable(300)
    return function, Program(source, {"value": 3 * function(exp(source)) + source.sum()})


def test_a_called_function_joins_the_chain_rule():
    function, program = program_with(lambda y: np.append(y @ y, 2 * y))
    x = np.linspace(-1, 1, 300)
    for each in program, program.clone():
        value, gradient = each.value_and_gradient(x)
        assert value == pytest.approx(3 * np.exp(2 * x).sum() + x.sum())
        assert gradient == pytest.approx(6 * np.exp(2 * x) + 1)
    function.raise_if_interrupted()


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, KeyboardInterrupt])
def test_an_error_gives_no_number_and_ctrl_c_is_kept(error):
    calls = []

    def fails_later(y):
        calls.append(y)
        if len(calls) > 1:
            raise error
        return np.append(1.0, y)

    function, program = program_with(fails_later)
    assert program.value_and_gradient(np.zeros(300))[0] == 3
    assert np.isnan(program.value_and_gradient(np.zeros(300))[0])
    if error is KeyboardInterrupt:
        with pytest.raises(KeyboardInterrupt):
            function.raise_if_interrupted()
