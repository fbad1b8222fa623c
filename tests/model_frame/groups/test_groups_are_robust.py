"""A few of the robustness study's problems, on other seeds."""

import numpy as np
import pytest

import robustness_groups


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="the oracle needs extended precision")
@pytest.mark.parametrize("model", [robustness_groups.absorbed, robustness_groups.conditional])
def test_no_silent_wrong_answer_and_no_false_alarm(model):
    counts, failures = robustness_groups.study(model, 20, first_seed=100_000)
    assert not failures
    assert counts["right"] > counts["true alarm"] > 0
