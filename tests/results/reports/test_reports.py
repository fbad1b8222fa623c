"""Summaries, tables, plots and progress."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import fastlogit as fl
from fastlogit._runtime import progress
from support import in_chunks, simulate_frame


def test_the_notebook_view_escapes_the_users_text(frame):
    model = fl.logit("y ~ `<b>`", frame.assign(**{"<b>": frame["g"].replace("a", "<script>")}))
    for view in (model, model.summary()):
        assert "&lt;b&gt;=&lt;script&gt;" in view._repr_html_()
        assert "<b>" not in view._repr_html_()


def test_plots(model, frame):
    figure, axes = pyplot.subplots(1, 3)
    assert model.plot_coefficients(axes[0]) is axes[0]
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["g=b", "g=c", "x", "z"]
    x, y = model.plot_roc(frame, ax=axes[1]).lines[0].get_data()
    assert_allclose(np.diff(x) @ (y[1:] + y[:-1]) / 2, model.auroc(frame))
    assert_allclose(np.mean(model.plot_calibration(frame, axes[2]).lines[0].get_data(), axis=1), frame["y"].mean())
    figure.canvas.draw()
    pyplot.close(figure)


def test_count_df(frame):
    counts = fl.logit("y ~ g:h", frame, cube=True, fweights="w").count_df.set_index(["g", "h"]).sort_index()
    sums = frame.eval("events = w * y").groupby(["g", "h"])[["w", "events"]].sum()
    assert_allclose(counts[["count", "probability"]], np.column_stack([sums["w"], sums["events"] / sums["w"]]))
    assert "prediction" not in fl.logit("y ~ g + x", frame, cube=True).count_df
    model = fl.logit("y ~ g + x", frame, cube=True, cube_predictions=True, fweights="w")
    at_mean = model.count_df.assign(x=np.average(frame["x"], weights=frame["w"]))
    assert_allclose(at_mean["probability"], model.predict(at_mean))
    assert_allclose(expit(at_mean["prediction"]), at_mean["probability"])
    assert model.cov_coef is None
    assert list(model.partitions.others.cov_coef) == ["x"]


def test_a_huge_cube_stays_readable():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"cell": np.arange(200_000) // 4, "y": np.arange(200_000) % 2, "x": rng.normal(size=200_000)})
    model = fl.logit("y ~ F(cell) + x", data, cube=True, cov_type="robust")
    assert model.std_errors.notna().sum() == 50_001
    assert "49,990 more cells" in model.summary()
    assert len(model.summary().splitlines()) < 40


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"report_progress": 1}, "600 rows processed\n"),
        ({"report_progress": 2}, "Total time"),
        ({"report_progress": 3}, "Rows read"),
        ({"verbose": 1}, "deviance"),
        ({"verbose": 4}, "coefficients ["),
    ],
)
def test_reports_go_to_stderr(frame, capsys, options, text):
    fl.logit("y ~ x", frame)
    assert capsys.readouterr() == ("", "")
    fl.logit("y ~ x", frame, **options)
    out, err = capsys.readouterr()
    assert not out
    assert text in err


def test_a_slow_fit_shows_a_bar_on_a_terminal(frame, monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "SLOW_SECONDS", 0)
    fl.logit("y ~ x", in_chunks(frame, 100), memory_limit=0)
    assert "Pass 2" in terminal.getvalue()
    assert "rows" in terminal.getvalue()


@pytest.mark.parametrize("options", [{"pweights": "w"}, {"cluster": "id"}, {"cov_type": "robust"}, {"firth": True}])
def test_the_long_table_uses_walds_test_where_the_likelihood_is_not_valid(frame, options):
    model = fl.logit("y ~ x + g", frame.assign(w=1000.0 * frame["w"]), **options)
    b = model.coefficients.dropna()[1:]
    wald = b @ np.linalg.solve(model.cov_coef.loc[b.index, b.index], b)
    found = model.statistics().set_index("stat_name")["stat_val"]
    assert_allclose(found[["chisq", "p_chisq"]], [wald, stats.chi2.sf(wald, 3)], rtol=1e-7)
    assert_allclose(found["rsql"], 1 - model.deviance / model.null_deviance)


def test_the_summary_explains_each_dropped_column(frame):
    frame = frame.assign(
        g=pd.Categorical(frame["g"], ["unused", "a", "b", "c"]), total=frame["x"] + 2 * frame["z"], one=7
    )
    lines = [
        " ".join(line.split())
        for line in fl.logit("y ~ g + x + w + z + total + one + I(h == 'U')", frame).summary().splitlines()
    ]
    for line in (
        "g=unused Dropped No rows",
        "g=c Dropped Reference",
        "total Dropped Collinear",
        "total is a combination of x; z.",
        "one is the same in every row used.",
        "I(h == 'U') is 0 in every row used.",
    ):
        assert line in lines
    assert (
        "c is a combination of the cube's cells."
        in fl.logit("y ~ h + c", frame.assign(c=frame["h"] == "u"), cube=True).summary()
    )


def test_the_summary_explains_each_dropped_row(frame):
    frame = frame.assign(
        x=frame["x"].mask(frame.index < 10),
        g=frame["g"].mask(frame.index.isin([0, 50, 599])),
        f=1.0 * (frame.index != 70),
    )
    options = {"transforms": {"band": "cut(z, c(-1, 0, 9))"}, "row_selection": "k < 590", "fweights": "f"}
    summary = fl.logit("y ~ poly(x, 2) + x:g + F(w, 1, 2) + band", frame.assign(k=frame.index), **options).summary()
    rest = frame[:590].drop(70)
    outside = sorted(
        {"band": (rest["z"] <= -1).sum(), "F(w, 1, 2)": (rest["w"] == 3).sum()}.items(), key=lambda each: -each[1]
    )
    for line in (
        "Left out: 10 rows that failed row_selection.",
        "Left out: 1 row that had a weight or a count of zero.",
        "Missing: x in 10 rows, g in 2 rows.",
        f"Outside the range or the levels: {', '.join(f'{label} in {count} rows' for label, count in outside)}.",
    ):
        assert line in summary.splitlines()


def test_a_calibration_plot_has_intervals_only_for_independent_rows():
    frame = simulate_frame()
    drawn = [
        len(fl.logit("y ~ x", frame, **more).plot_calibration(frame).collections) for more in ({}, {"pweights": "w"})
    ]
    assert drawn == [1, 0]


def test_a_forest_plot_has_a_row_for_each_reference(frame):
    model = fl.logit("y ~ g * x + h", frame, drop_first=True)
    ax = model.plot_odds_ratios(level=0.9)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (labels, ax.get_xscale()) == (["g=a", "g=b", "g=c", "x", "x for g=b", "x for g=c", "h=u", "h=v"], "log")
    assert_allclose(ax.lines[1].get_xdata(), model.odds_ratios()["odds_ratio"][labels].fillna(1))
    assert [text.get_text() for text in ax.texts].count("reference") == 2
    pyplot.close(ax.figure)


def test_a_plot_of_margins_has_a_band_for_each_series(model, frame):
    at = {"x": np.linspace(-2, 2, 9), "g": ["a", "b"]}
    ax, table = model.plot_margins(frame, at), model.margins(frame, at)
    assert_allclose(ax.lines[1].get_ydata(), table["estimate"][table["g"] == "b"])
    assert len(ax.collections) == 2
    assert [label.get_text() for label in model.plot_margins(frame, by="g").get_xticklabels()] == ["a", "b", "c"]
    pyplot.close("all")


def test_a_rare_outcome_is_calibrated_on_log_axes():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["x", "z"])
    frame["y"] = rng.random(20_000) < expit(1.5 * frame["x"] - 6)
    assert fl.logit("y ~ x + z", frame).plot_calibration(frame).get_xscale() == "log"
    pyplot.close("all")


def test_the_summary_of_arrays_is_that_of_the_formula(frame):
    fit, model = fl.fit(frame[["x", "z"]], frame["y"], cov_type="HC1"), fl.logit("y ~ x + z", frame, cov_type="HC1")
    assert fit.summary().splitlines()[3:] == model.summary().splitlines()[5:]
    mcfadden = sm.Logit(frame["y"], sm.add_constant(frame[["x", "z"]])).fit(disp=0).prsquared
    assert f"{mcfadden:.4f} (McFadden)" in model.summary()
    assert "group=b" in fl.fit(frame[["x"]].to_numpy(), frame["y"], groups=frame["g"], firth=True).summary()


def test_maketables(model, frame):
    tables = pytest.importorskip("maketables")
    html = tables.ETable([model, fl.logit("y ~ x | g", frame, cluster="id")]).make(type="gt").as_raw_html()
    assert all(text in html for text in (f"{model.coefficients['x']:.3f}", "g=b", "600"))
