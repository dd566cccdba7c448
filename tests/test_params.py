import pytest

from emore import InputError, Params
from emore.data.params import DECLARED


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tau": 0}, "tau .* greater than 0"),
        ({"tau": float("nan")}, "tau .* finite"),
        ({"alpha_g": 0.9, "alpha_o": 0.2}, r"alpha_g \+ alpha_o is 1.1"),
        ({"lambda_s": -1}, "lambda_s"),
        ({"lamda_c": 1}, "Did you mean 'lambda_c'"),
        ({"crop": (0.6, 0.5)}, "whole readout"),
        ({"cardiac_band": (3, 1)}, "lower end first"),
        ({"exclude": [(5, 2)]}, "exclude runs from 5 to 2"),
    ],
)
def test_invalid_values_are_explained(values, message):
    with pytest.raises(InputError, match=message):
        Params(**values)
    with pytest.raises(InputError, match=message):
        Params().updated(**values)


def test_probabilities_may_add_up_to_one_despite_rounding():
    assert Params(alpha_g=0.7 + 0.1, alpha_o=1 - 0.8 + 1e-16).alpha_o > 0


def test_the_main_defaults_are_the_papers():
    main = [getattr(Params(), name) for name, item in DECLARED.items() if item.group == "main"]
    assert main == [3, 0.85, 0.05, 0.02, 0.10, 0.06]
