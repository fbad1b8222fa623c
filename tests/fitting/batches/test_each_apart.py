"""What the models of a batch must share, and what must stay each one's own."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastlogit as fl
from support import in_chunks, simulate_panel

PANEL = simulate_panel(80).assign(site=lambda d: d["person"] % 2)
ROUTES = [
    ("x", {}),
    ("x", {"cluster": "person"}),
    ("scale(x)", {}),
    ("x | year", {}),
    ("x + strata(person)", {}),
    ("g + x", {"cube": True}),
]


@pytest.mark.parametrize(("terms", "options"), ROUTES)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_a_value_is_never_the_event_in_just_some_groups(terms, options, in_pieces):
    spelt = np.where(PANEL["y"] == 0, "no", np.where(PANEL["site"] == 0, "yes", "Yes"))
    for values in (spelt, PANEL["y"] + PANEL["site"]):
        frame = PANEL.assign(y=values)
        with pytest.raises(fl.DataError, match="two values"):
            fl.logit_each(f"y ~ {terms}", in_chunks(frame, 100) if in_pieces else frame, by="site", **options)


def test_groups_with_different_words_for_the_event_are_pointed_out():
    frame = PANEL.assign(y=PANEL["y"] * (1 + PANEL["site"]))
    with pytest.warns(fl.DataWarning, match="as their event: 1, 2"):
        found = fl.logit_each("y ~ x", frame, by="site", cluster="person")
    assert_allclose(found["estimate"], fl.logit_each("y ~ x", PANEL, by="site")["estimate"], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"cluster": PANEL["person"]}])
@pytest.mark.parametrize("gaps", [0, 3])
def test_arrays_keep_a_declared_event_in_every_group(options, gaps):
    codes = pa.array(PANEL["y"].to_numpy(), mask=np.arange(len(PANEL)) < gaps)
    y = pa.DictionaryArray.from_arrays(codes, ["well", "ill"], ordered=True)
    found = fl.fit_each(PANEL[["x"]], y, by=PANEL["site"], **options)
    wanted = [fl.fit(own[["x"]], own["y"]).coefficients for _, own in PANEL[gaps:].groupby("site")]
    assert_allclose(found.coefficients, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "added", "options", "reason"),
    [
        ("x", "local", {"cluster": "region"}, "two clusters"),
        ("x | person", "local", {"cluster": ["year", "region"]}, "two clusters"),
        ("x", "poly(site, 3)", {}, "distinct values"),
        ("x", "ns(site, 5)", {}, "knot"),
        ("poly(region, 2)", "local", {}, "distinct values"),
        ("C(region, 1)", "log(10 + local):g", {}, "reference"),
        ("x", "F(1e6 * z)", {}, "limit"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(clusters|eigenvalue):fastlogit.DataWarning")
def test_an_impossible_term_does_not_stop_the_scan(terms, added, options, reason):
    frame = PANEL.assign(local=PANEL["o"].where(PANEL["region"] == 3))
    with pytest.warns(fl.DataWarning, match=f"could not be fitted.*{reason}"):
        found = fl.logit_each(f"y ~ {terms}", frame, add=[added, "z"], **options)
    assert found["status"].tolist() == ["no data", "converged"]
    assert_allclose(found["estimate"][1], fl.logit(f"y ~ z + {terms}", frame, **options).coefficients["z"], rtol=1e-6)


def test_a_response_or_a_column_in_one_cluster_does_not_stop_the_others():
    frame = PANEL.assign(local=PANEL["y"].where(PANEL["region"] == 3))
    X, y, region = frame[["x"]], frame["y"], frame["region"]
    calls = [
        lambda: fl.logit_each("~ 1", frame, responses=["local", "y"], cluster="region")["status"],
        lambda: fl.fit_each(X, frame[["local", "y"]], cluster=region).status,
        lambda: fl.fit_each(X, y, add=frame[["z", "o"]].assign(z=frame["z"] + frame["local"]), cluster=region).status,
        lambda: fl.fit_each(None, y, by=(region > 0) & (region < 6), cluster=region, fweights=1 * (region < 6)).status,
    ]
    for call in calls:
        with pytest.warns(fl.DataWarning, match="two clusters"):
            assert call().tolist() == ["no data", "converged"]


def test_a_fault_that_every_model_has_is_an_error():
    with pytest.raises(fl.DataError, match="two clusters"):
        fl.logit_each("y ~ x", PANEL.assign(one=1), add=["z", "o"], cluster="one")
    with pytest.raises(fl.DataError, match="two clusters"):
        fl.fit_each(None, PANEL["y"], add=PANEL[["z", "o"]], cluster=np.ones(len(PANEL)))
    with pytest.raises(fl.FormulaError, match="distinct values"):
        fl.logit_each("y ~ poly(site, 3)", PANEL, add=["z", "o"])
    with pytest.raises(fl.DataError, match="infinite"):
        fl.fit_each(None, PANEL["y"], add=PANEL[["z"]].assign(far=np.inf), cluster=PANEL["person"])


@pytest.mark.parametrize(
    ("shared", "single", "options"),
    [
        ("strata(person)", "{} + strata(person)", {"strata": PANEL["person"]}),
        ("1 | person", "{} | person", {"absorb": [PANEL["person"]]}),
        ("1 | person + year", "{} | person + year", {"absorb": [PANEL["person"], PANEL["year"]]}),
        ("0", "0 + {}", {"intercept": False}),
        ("-1", "0 + {}", {"intercept": False}),
    ],
)
def test_unadjusted_scans(shared, single, options):
    found = fl.logit_each(f"y ~ {shared}", PANEL, add=["x", "z", "g"])
    models = [fl.logit(f"y ~ {single.format(term)}", PANEL) for term in ("x", "z", "g")]
    assert_allclose(found["estimate"], pd.concat([each.coefficients for each in models]), rtol=1e-6)
    assert_allclose(found["std_error"], pd.concat([each.std_errors for each in models]), rtol=1e-6)
    without = fl.logit(f"y ~ {shared}", PANEL).deviance if "|" in shared else models[0].null_deviance
    wanted = [stats.chi2.sf(without - each.deviance, each.coefficients.count()) for each in models]
    assert_allclose(found.groupby("model", sort=False)["lr_p_value"].first(), wanted, rtol=1e-5)
    fits = fl.fit_each(None, PANEL["y"], add=PANEL[["x", "z"]], **options)
    assert_allclose([fits.coefficients, fits.lr_p_values], found[["estimate", "lr_p_value"]][:2].T, rtol=1e-5)
