"""Prediction, tests, effects, ROC curves, summaries and plots."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import fastlogit as fl
from fastlogit._results import roc
from support import in_chunks, simulate_frame


@pytest.fixture
def model(frame):
    return fl.logit("y ~ g + x + z", frame, drop_first=True)


def test_a_row_out_for_each_row_in(model, frame):
    frame.index = frame.index[::-1].astype(str)
    frame.loc["5", "x"], frame.loc["6", "g"], frame.loc["7", "y"] = np.nan, None, np.nan
    found = model.predict_frame(frame, residuals=True, keep=["id"])
    assert list(found) == ["id", "prediction", "residual"]
    assert list(found.index[found["prediction"].isna()]) == ["6", "5"]
    assert list(found.index[found["residual"].isna()]) == ["7", "6", "5"]
    assert found.equals(model.predict_frame(in_chunks(frame, 77), residuals=True, keep="id"))
    assert model.predict(frame[:0]).empty


def test_unseen_levels(model):
    new = pd.DataFrame({"g": ["new", "a", "b"], "x": 1.0, "z": 0.0})
    assert model.predict(new, unseen="nan").isna().tolist() == [True, False, False]
    assert model.predict(new, "link", "reference")[0] == model.predict(new[1:], "link")[1]
    with pytest.raises(fl.DataError, match="'new', first in row 0"):
        model.predict(new)


def test_an_unseen_cell(frame):
    unseen = (frame["g"] == "a") & (frame["h"] == "v")
    model = fl.logit("y ~ g:h + x", frame[~unseen], cube=True)
    assert model.predict(frame, unseen="nan").isna().tolist() == unseen.tolist()
    with pytest.raises(fl.DataError, match="g=a, h=v"):
        model.predict(frame)


def test_categories_may_come_back_as_plain_numbers_but_numbers_not_as_text(frame):
    model = fl.logit("y ~ w + x", frame.astype({"w": "category"}))
    assert model.predict(frame.astype({"w": float})).equals(model.predict(frame.astype({"w": str})))
    with pytest.raises(fl.DataError, match="x held numbers"):
        model.predict(frame.astype({"x": str}))


@pytest.mark.parametrize("ending", ["parquet", "csv", "csv.gz"])
def test_streaming_to_a_file(model, frame, tmp_path, ending):
    frame["late"] = frame["x"].mask(frame.index < 200)
    chunks = [
        pa.table(part.assign(late=None) if part["late"].isna().all() else part) for part in in_chunks(frame, 100)()
    ]
    path = model.predict_frame(chunks, True, 0.9, keep=["g", "late"], output=tmp_path / f"out.{ending}")
    written = pd.read_parquet(path) if ending == "parquet" else pd.read_csv(path)
    pd.testing.assert_frame_equal(written, model.predict_frame(frame, True, 0.9, keep=["g", "late"]), check_dtype=False)
    assert list(tmp_path.iterdir()) == [path]


def test_output_appears_whole_or_not_at_all(model, frame, tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier")
    frame.loc[599, "g"] = "new"
    with pytest.raises(fl.DataError, match="never saw"):
        model.predict_frame(in_chunks(frame, 100), output=path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_output_never_replaces_the_input(model, frame, tmp_path):
    frame.to_parquet(tmp_path / "in.parquet")
    (tmp_path / "link.parquet").symlink_to("in.parquet")
    with pytest.raises(fl.DataError, match="also the input"):
        model.predict_frame(tmp_path / "in.*", output=tmp_path / "link.parquet")
    assert pd.read_parquet(tmp_path / "in.parquet").equals(frame)


def test_text_in_a_csv_stays_text(model, frame, tmp_path):
    texts = ["=1+1", "+x", "-x", "@x", " =x", "plain"]
    data = frame[:6].assign(**{"=note": texts})
    written = pd.read_csv(model.predict_frame(data, keep=["=note", "x"], output=tmp_path / "out.csv"))
    assert written["'=note"].tolist() == [f"'{text}" for text in texts[:5]] + ["plain"]
    assert_allclose(written["x"], data["x"])


def test_tables_match_statsmodels(model, frame):
    theirs = smf.logit("y ~ g + x + z", frame).fit(disp=0, tol=1e-12)
    assert_allclose(model.tidy().dropna().iloc[:, 1:], theirs.summary2().tables[1], rtol=1e-6)
    assert_allclose(
        model.odds_ratios(0.9).dropna(), np.exp(np.column_stack([theirs.params, theirs.conf_int(0.1)])), rtol=1e-7
    )
    assert_allclose(
        model.wald_tests()[["chisq", "p_value", "df"]],
        theirs.wald_test_terms(scalar=True).table[1:].astype(float),
        rtol=1e-6,
    )


@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}])
def test_a_cube_gives_the_same_tests_and_effects(frame, options):
    frame["near"] = frame["x"] + 1e-3 * frame["z"] + frame["id"] / 10
    cube, plain = (fl.logit("y ~ C(id) + x + g + near", frame, cube=cube, **options) for cube in (True, False))
    assert_allclose(cube.wald_tests(), plain.wald_tests(), rtol=1e-5)
    assert_allclose(cube.marginal_effects(frame), plain.marginal_effects(frame)[-4:], rtol=1e-5)


def test_marginal_effects_match_statsmodels(frame):
    frame["u"] = frame["h"] == "u"
    theirs = sm.Logit(frame["y"], sm.add_constant(frame[["x", "u", "z"]].astype(float))).fit(disp=0, tol=1e-12)
    model = fl.logit("y ~ x + u + z", frame)
    assert_allclose(model.marginal_effects(frame), theirs.get_margeff(dummy=True).summary_frame(), rtol=1e-6)
    assert_allclose(model.marginal_effects(in_chunks(frame, 50)), model.marginal_effects(frame), rtol=1e-9)


def test_marginal_effects_go_through_every_term(frame):
    frame["size"] = np.exp(3 * frame["z"])
    formula = "y ~ g * x + I(x**2) + np.log(size):x"
    theirs = smf.glm(formula, frame, family=sm.families.Binomial(), freq_weights=frame["w"]).fit(tol=1e-13)

    def effects(b):
        def mean(**changes):
            X = smf.glm(formula, pd.concat([frame.assign(**changes), frame])).exog[: len(frame)]
            return theirs.model.predict(b, X)

        slopes = [
            (mean(**{name: frame[name] + h}) - mean(**{name: frame[name] - h})) / (2 * h)
            for name, h in (("x", 1e-4), ("size", 1e-4 * frame["size"]))
        ]
        return np.average([mean(g="b") - mean(g="a"), mean(g="c") - mean(g="a"), *slopes], axis=1, weights=frame["w"])

    b = theirs.params.to_numpy()
    jacobian = np.array([(effects(b + step) - effects(b - step)) / 2e-4 for step in 1e-4 * np.eye(len(b))])
    found = fl.logit(formula, frame, fweights="w", drop_first=True).marginal_effects(frame)
    assert list(found.index) == ["g=b", "g=c", "x", "size"]
    assert_allclose(found["estimate"], effects(b), rtol=1e-5)
    assert_allclose(found["std_error"] ** 2, np.diag(jacobian.T @ theirs.cov_params() @ jacobian), rtol=1e-5)


def test_auroc_with_ties_and_weights(frame):
    model = fl.logit("y ~ g + F(x, -1, 1)", frame, fweights="w")
    known = frame.assign(p=model.predict(frame)).dropna()
    assert_allclose(model.auroc(frame), roc_auc_score(known["y"], known["p"], sample_weight=known["w"]), rtol=1e-13)
    assert_allclose(
        model.auroc(in_chunks(frame.drop(columns="w"), 70)), roc_auc_score(known["y"], known["p"]), rtol=1e-13
    )
    assert len(model.roc(frame)) == 9


def test_auroc_of_a_stream_too_large_to_hold(monkeypatch):
    frame = simulate_frame(400_000)
    model = fl.logit("y ~ x + z", frame)
    frame.loc[0, "x"] = 1e12  # so that nearly all scores fall in one bin at first
    monkeypatch.setattr(roc, "_EXACT_BYTES", 0)
    table = model.roc(in_chunks(frame, 50_000))
    assert len(table) < 300_000
    assert_allclose(table["area"].iloc[-1], roc_auc_score(frame["y"], model.predict(frame, "link")), atol=1e-5, rtol=0)


def test_the_notebook_view_escapes_the_users_text(frame):
    model = fl.logit("y ~ `<b>`", frame.assign(**{"<b>": frame["g"].replace("a", "<script>")}))
    for view in (model, model.summary()):
        assert "&lt;b&gt;=&lt;script&gt;" in view._repr_html_()
        assert "<b>" not in view._repr_html_()


def test_the_result_cannot_be_changed(model):
    before = model.coefficients.copy()
    values = model.coefficients
    values.iloc[0] = 9
    model.options["cube"] = True
    with pytest.raises(AttributeError):
        model.formula = ""
    assert model.coefficients.equals(before)
    assert not model.options["cube"]


def test_plots(model, frame):
    figure, axes = pyplot.subplots(1, 3)
    assert model.plot_coefficients(axes[0]) is axes[0]
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["g=b", "g=c", "x", "z"]
    x, y = model.plot_roc(frame, ax=axes[1]).lines[0].get_data()
    assert_allclose(np.diff(x) @ (y[1:] + y[:-1]) / 2, model.auroc(frame))
    assert_allclose(np.mean(model.plot_calibration(frame, axes[2]).lines[0].get_data(), axis=1), frame["y"].mean())
    figure.canvas.draw()
    pyplot.close(figure)


def test_output_never_replaces_the_input_of_a_lazy_frame(model, frame, tmp_path):
    frame.to_parquet(path := tmp_path / "in.parquet")
    lazy = pytest.importorskip("polars").scan_parquet(path)
    with pytest.raises(fl.DataError, match="also the input"):
        model.predict_frame(lazy, output=path)
    for _ in range(2):
        assert len(pd.read_parquet(model.predict_frame(lazy, keep="x", output=tmp_path / "out.parquet"))) == 600


def test_an_effect_moves_everything_made_from_its_column(frame):
    model = fl.logit("y ~ x + offset(exp(x)) + g + I(g == 'a'):z", frame)

    def mean(**changes):
        return model.predict(frame.assign(**changes)).mean()

    wanted = [(mean(x=frame["x"] + 1e-5) - mean(x=frame["x"] - 1e-5)) / 2e-5, mean(g="a") - mean(g="c")]
    assert_allclose(model.marginal_effects(frame)["estimate"][["x", "g=a"]], wanted, rtol=1e-6)


def test_an_empty_cell_does_not_put_a_main_effect_in_the_interactions_test(frame):
    frame = frame[(frame["g"] != "a") | (frame["h"] != "v")]
    tests = [fl.logit("y ~ g * h", frame, drop_first=first).wald_tests().loc["g:h"] for first in (True, False)]
    assert_allclose(*tests)
    assert tests[0]["df"] == 1


@pytest.mark.parametrize("shift", [-1000, 0, 1000])
def test_the_sign_of_a_separated_intercept(frame, shift):
    frame = frame.assign(x=frame["x"] + shift, most=1 * (frame.index > 3), y=frame["y"] | (frame.index <= 3))
    with pytest.warns(fl.SeparationWarning):
        model = fl.logit("y ~ most + x", frame)
    assert model.coefficients.tolist()[:2] == [np.inf, -np.inf]
    assert model.marginal_effects(frame)["estimate"].isna().tolist() == [True, False]
