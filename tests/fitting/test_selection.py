"""Stepwise selection."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import fastlogit as fl
from support import dataset


@pytest.mark.parametrize("test", ["Chisq", "F"])
def test_selection_by_significance(test):
    data, terms = dataset("birthwt"), {"age", "lwt", "F(race)", "smoke", "ptl", "ht", "ui", "ftv"}
    control = fl.StepControl("backward", criterion="SigLevel", test=test, keep_step_coefs=True)
    model = fl.logit(f"low ~ {' + '.join(sorted(terms))}", data, variable_selection=control)

    def p_value(term):
        full, less = (fl.logit(f"low ~ {' + '.join(each)}", data) for each in (terms, terms - {term}))
        gain, df = less.deviance - full.deviance, full.rank - less.rank
        return (
            stats.chi2.sf(gain, df)
            if test == "Chisq"
            else stats.f.sf(gain / df / (full.deviance / full.df[1]), df, full.df[1])
        )

    for step in model.anova[1:].itertuples():
        assert step.step == f"- {max(terms, key=p_value)}"
        assert_allclose(step.p_value, p_value(step.step[2:]), rtol=1e-6)
        terms.remove(step.step[2:])
    assert max(map(p_value, terms)) <= 0.10 < model.anova["p_value"].min()
    assert len(model.step_coefs) == len(model.anova)
    assert_allclose(model.step_coefs.iloc[-1].dropna(), model.coefficients.dropna())
    assert_allclose(fl.logit(model.formula, data).deviance, model.deviance)


def test_selection_first_drops_rows_that_the_upper_model_lacks(frame):
    frame.loc[:49, "w"] = None
    model = fl.logit(
        "y ~ 1",
        frame.astype({"w": float}),
        variable_selection={"method": "forward", "scope": "~ x + z + w", "max_steps": 1},
    )
    assert (model.n_valid, len(model.anova), model.rank) == (550, 2, 2)
    assert model.predict(frame.drop(columns="w")).notna().all()


@pytest.mark.parametrize(
    ("scope", "terms"), [("~ . + w", "x z w"), ("y ~ .^2", "x z x:z"), ("~ . - id - g", "x z h w")]
)
def test_the_dot_in_a_scope(frame, scope, terms):
    model = fl.logit("y ~ x + z", frame, variable_selection={"scope": scope, "k": 0})
    assert set(model.wald_tests().index) == set(terms.split())


@pytest.mark.parametrize("criterion", ["AIC", "SigLevel"])
@pytest.mark.parametrize("start", ["1", "age + spontaneous"])
def test_selection_respects_clusters(criterion, start):
    copies = pd.concat([fl.datasets.infert().assign(id=range(248))] * 20)
    control = {"criterion": criterion, "scope": "~ age + spontaneous"}
    model = fl.logit(f"case ~ {start}", copies, cluster="id", variable_selection=control)
    assert model.formula == "case ~ spontaneous"
    term, larger = ("spontaneous", "spontaneous") if start == "1" else ("age", start)
    wanted = smf.logit(f"case ~ {larger}", copies).fit(disp=0, cov_type="cluster", cov_kwds={"groups": copies["id"]})
    assert_allclose(model.anova["p_value"][1], wanted.pvalues[term], rtol=0.01)  # its correction differs a little


def test_selection_under_sampling_weights_ignores_their_scale(frame):
    control = {"criterion": "SigLevel", "method": "backward", "min_sig_level_to_drop": 1e-9}
    model, scaled = (
        fl.logit(
            "y ~ 0 + g + h + x",
            frame.assign(w=frame["w"] ** 3 * unit),
            pweights="w",
            variable_selection=control | {"max_steps": 2},
        )
        for unit in (1, 1e4)
    )
    pd.testing.assert_frame_equal(model.anova, scaled.anova)
    tests = fl.logit("y ~ g + h + x", frame.assign(w=frame["w"] ** 3), pweights="w").wald_tests()
    assert_allclose(model.anova["p_value"][1], tests["p_value"].max(), rtol=1e-6)


def test_a_term_without_a_wald_test_is_said(frame):
    with pytest.warns(fl.DataWarning, match=r"no Wald test of C\(id\)"):
        fl.logit("y ~ x", frame, cluster="g", variable_selection={"scope": "~ x + C(id)"})


def test_forward_selection_with_nothing_to_add(frame):
    for scope in (None, "~ x"):
        with pytest.warns(fl.DataWarning, match="no term to add"):
            fl.logit("y ~ x", frame, variable_selection={"method": "forward", "scope": scope})
