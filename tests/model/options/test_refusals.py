"""Options that are wrong, or wrong together."""

import pytest

import fastlogit as fl


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cube": True}, "needs a factor"),
        ({"cube": True, "variable_selection": {}}, "cube.*variable_selection"),
        ({"cube": True, "cov_data": True}, "cube.*cov_data"),
        ({"cube_predictions": True}, "needs cube"),
        ({"cluster": "id", "cov_type": "model"}, "cluster.*cov_type"),
        ({"fweights": "ww"}, "fweights"),
        ({"event": 5}, "event=5"),
        ({"variable_selection": {"metod": "forward"}}, "Did you mean 'method'"),
        ({"transforms": {"t": "x + nothing"}}, "transform 't'.*'nothing'"),
        ({"transforms": {"t": lambda d: 1 / 0}}, "transform 't'.*ZeroDivisionError"),
        ({"transforms": {"t": lambda d: d["x"][1:]}}, "transform 't' returned 599 rows"),
        ({"transform_function": lambda d: d[1:]}, "transform_function returned 599 rows"),
        ({"transform_function": lambda d: d[::-1]}, "another order"),
        ({"transform_packages": ["no_such_package"]}, "no_such_package"),
        ({"row_selection": "x"}, "true or false"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises(fl.FastlogitError, match=message):
        fl.logit("y ~ x + g", frame, **options)


def test_unknown_and_deprecated_keywords(frame):
    with pytest.raises(TypeError, match="weights"):
        fl.logit("y ~ x", frame, weights="w")
    with pytest.warns(DeprecationWarning, match="gradient_tolerance"):
        fl.logit("y ~ x", frame, gradient_tolerance=1e-6)
