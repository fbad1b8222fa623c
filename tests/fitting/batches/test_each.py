"""Each model of a batch is its own single fit."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import fastlogit as fl
from support import in_chunks, run_python, simulate, simulate_frame

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def alone(fit, firth, added=None):
    """One model's status and its fit. `fit` takes firth, and `added` gives a fit's places of the added term."""
    try:
        one = fit(firth is True)
    except fl.DataError:
        return "no data", None
    if added and not (~np.isnan(added(one))).any():
        return "aliased", one
    is_separated = bool(np.any(one.separated))
    if firth is True or (firth and is_separated):
        return "firth", fit(True)
    return "separated" if is_separated else "converged", one


def same(found, wanted):
    assert_allclose(np.asarray(found, dtype=float), np.asarray(wanted, dtype=float), rtol=1e-6, atol=1e-8)


def candidates(X, y, rng):
    rows = len(y)
    plain, rare, last = rng.integers(3, size=rows).astype(float), np.zeros(rows), np.zeros(rows)
    rare[rng.choice(rows, 4, replace=False)] = last[-1] = 1
    awkward = [rare, last, np.full(rows, 2.0), np.zeros(rows), X.sum(axis=1) - 3, y * (plain > 1), y - 0.5]
    scaled = [plain + 1e6, plain * 1e-9, plain * 1e9, X.sum(axis=1) + plain * 1e-3, 3 * y + rng.normal(size=rows)]
    G = np.column_stack([plain, rng.standard_t(1.5, rows), *awkward, *scaled])
    gaps = np.where(rng.random(G.shape) < rng.choice([0.02, 0.5]), np.nan, G)
    return np.column_stack([G, gaps, np.full(rows, np.nan), np.where(y == 1, plain, np.nan)])


def random_options(rows, rng):
    choices = [
        {"offset": rng.normal(size=rows)},
        {"fweights": rng.integers(3, size=rows)},
        {"pweights": rng.uniform(1, 3, rows)},
        {"cluster": rng.integers(20, size=rows)},
        {"absorb": [rng.integers(5, size=rows)]},
        {"strata": rng.integers(12, size=rows)},
        {"intercept": False},
        {"cov_type": "HC1"},
        {"l2": 2.0},
        {"l1": 1.0},
    ]
    options = choices[k] if (k := rng.integers(2 * len(choices))) < len(choices) else {}
    return options, False if options.keys() - {"offset", "fweights", "intercept"} else [False, True, "fallback"][k % 3]


def of_rows(options, rows):
    def some(value):
        return [some(each) for each in value] if isinstance(value, list) else value[rows] if np.ndim(value) else value

    return {name: some(value) for name, value in options.items()}


@pytest.mark.parametrize("seed", range(40))
def test_added_columns(seed):
    rng = np.random.default_rng(seed)
    X, y = simulate(int(rng.choice([61, 300, 2503])), int(rng.integers(1, 5)), seed, mean=-rng.uniform(0, 1.5))
    if seed % 5 == 0:  # the shared columns separate some rows
        X[:, 0] = y * (rng.random(len(y)) < 0.1)
    G, (options, firth) = candidates(X, y, rng), random_options(len(y), rng)
    fits = fl.fit_each(X, y, add=G, firth=firth, **options)
    for k, column in enumerate(G.T):
        rows = ~np.isnan(column)
        both, own = np.column_stack([X, column])[rows], of_rows(options, rows)
        fit = lambda firth: fl.fit(both, y[rows], firth=firth, **own)  # noqa: B023, E731
        status, one = alone(fit, firth, lambda one: one.coefficients[-1:])
        assert fits.status[k] == status, k
        if one is None:
            assert np.isnan(fits.coefficients[k])
            continue
        found = [fits.coefficients[k], fits.std_errors[k], fits.p_values[k], fits.deviance[k], fits.n_valid[k]]
        unit = max(np.ptp(column[rows]), 1e-30)
        same(np.multiply(found[:2], unit), [one.coefficients[-1] * unit, one.std_errors[-1] * unit])
        same(found[2:], [one.p_values[-1], one.deviance, one.n_valid])
        if options.keys() & {"pweights", "cluster", "l1", "l2"} or options.get("cov_type") not in (
            None,
            "model",
            "none",
        ):
            assert np.isnan(fits.lr_p_values[k])
        elif status in ("converged", "separated"):
            fall = fl.fit(X[rows], y[rows], **own).deviance - one.deviance
            assert_allclose(fits.lr_p_values[k], stats.chi2.sf(fall, 1), rtol=1e-5, atol=1e-6 * (fall < 1e-3))


def check_whole_models(fits, k, fit, firth):
    status, one = alone(fit, firth)
    assert fits.status[k] == status, k
    for name in ("coefficients", "std_errors", "deviance"):
        same(getattr(fits, name)[k], np.nan if one is None else getattr(one, name))


@pytest.mark.parametrize("seed", range(20))
def test_responses_and_groups(seed):
    rng = np.random.default_rng([seed, 1])
    X, y = simulate(400, 2, seed)
    X[:, 1], (options, firth) = X[:, 1] > 1, random_options(400, rng)
    Y = np.column_stack([y, y + 1, X[:, 0] > 0, y * (1 - X[:, 1]), y * 0, np.where(rng.random(400) < 0.3, np.nan, y)])
    fits = fl.fit_each(X, Y, firth=firth, **options)
    for k, column in enumerate(Y.T):
        rows = ~np.isnan(column)
        fit = lambda firth: fl.fit(X[rows], column[rows], firth=firth, **of_rows(options, rows))  # noqa: B023, E731
        check_whole_models(fits, k, fit, firth)

    by = rng.permutation(np.repeat(list("gfedcba"), [1, 2, 3, 6, 18, 70, 300]))
    fits = fl.fit_each(X, y, by=by, firth=firth, **options)
    assert fits.keys.tolist() == list("abcdefg")
    for k, key in enumerate(fits.keys):
        fit = lambda firth: fl.fit(X[by == key], y[by == key], firth=firth, **of_rows(options, by == key))  # noqa: B023, E731
        check_whole_models(fits, k, fit, firth)


def check_frame(found, fit, firth, shared=None):
    """`found` is one model's rows. With `shared`, a fit's labels, they should be those of the other labels."""
    status, one = alone(fit, firth, shared and (lambda one: one.coefficients.drop(shared, errors="ignore")))
    assert set(found["status"]) == {status}
    if one is not None:
        labels = one.coefficients.index.drop(shared or [], errors="ignore")
        assert found["term"].tolist() == labels.tolist()
        same(found["estimate"], one.coefficients[labels])
        same(found["std_error"], one.std_errors[labels])
        assert set(found["n_valid"]) == {one.n_valid}


def awkward_frame(rng, seed):
    frame = simulate_frame(500, seed)
    frame["site"] = rng.permutation(np.repeat(range(8), [1, 2, 4, 9, 14, 40, 130, 300]))
    frame.loc[(frame["site"] == 6) & (frame["g"] == rng.choice(list("abc"))), "g"] = None
    frame["k"] = pd.Categorical(frame["g"], ["c", "never", "a", "b"])
    frame["gappy"] = frame["z"].mask((frame["g"] == "c") | (rng.random(500) < 0.1))
    choices = [{"drop_first": True}, {"fweights": "w"}, {"cluster": "id"}, {"row_selection": "z > -1"}, {"l2": 1.0}]
    options = choices[k] if (k := rng.integers(8)) < len(choices) else {}
    return frame, options, False if options.keys() & {"cluster", "l2"} else [False, "fallback"][seed % 2]


TERMS = ["x + g", "x + k + h", "g * x", "0 + g + x", "g:h", "scale(x) + I(z > 0)", "C(w) + offset(z)", "x | h"]


@pytest.mark.parametrize("seed", range(32))
def test_formulas_by_group(seed):
    frame, options, firth = awkward_frame(np.random.default_rng(seed), seed)
    formula, firth = f"y ~ {TERMS[seed // 4]}", seed < 28 and firth
    found = fl.logit_each(formula, in_chunks(frame, 90) if seed % 4 == 0 else frame, by="site", firth=firth, **options)
    assert found["model"].unique().tolist() == list(range(8))
    for site, rows in found.groupby("model"):
        fit = lambda firth: fl.logit(formula, frame[frame["site"] == site], firth=firth, **options)  # noqa: B023, E731
        check_frame(rows, fit, firth)


@pytest.mark.parametrize("seed", range(16))
def test_formulas_with_added_terms_and_responses(seed):
    frame, options, firth = awkward_frame(np.random.default_rng([seed, 2]), seed)
    frame = frame.assign(rare=frame["y"] * (frame["id"] == 3), one=1.0, some=frame["y"].mask(frame["gappy"].isna()))
    terms, bar, absorbed = TERMS[seed // 2].partition("|")
    firth, rest = not bar and firth, f"{terms} {{}} {bar} {absorbed}"
    added = ["id", "gappy", "rare", "one", "I(id > 30)", "C(id // 10)", "poly(id, 2)", "id:z"]
    found = fl.logit_each(f"y ~ {rest.format('')}", frame, add=added, firth=firth, **options)
    shared = fl.logit(f"y ~ {rest.format('')}", frame, **options).coefficients.index.tolist()
    assert found["model"].unique().tolist() == added
    for term, rows in found.groupby("model"):
        fit = lambda firth: fl.logit(f"y ~ {rest.format('+' + term)}", frame, firth=firth, **options)  # noqa: B023, E731
        check_frame(rows, fit, firth, shared)

    responses = ["y", "some", "rare", "one", "I(id > 30)", "I(w > 1) + 1", "cbind(y, w)"]
    found = fl.logit_each(f"~ {rest.format('')}", frame, responses=responses, firth=firth, **options)
    for y, rows in found.groupby("model"):
        check_frame(rows, lambda firth, y=y: fl.logit(f"{y} ~ {rest.format('')}", frame, firth=firth, **options), firth)


def test_candidates_in_every_form(tmp_path, kernels):
    X, y = simulate(700)
    G = np.random.default_rng(1).binomial(2, 0.2, (700, 1100))
    wanted = fl.fit_each(X, y, add=G.astype(float))
    same(wanted.coefficients[-1], fl.fit(np.column_stack([X, G[:, -1]]), y).coefficients[-1])
    np.save(tmp_path / "G.npy", G.astype(np.int8))
    frame = pd.DataFrame(G[:, :9]).add_prefix("rs")
    forms = [np.asfortranarray(G[:, :9], kind) for kind in ("i1", "u1", "i2", "u2", "i4", "i8", "f2", "f4", ">f8")]
    forms += [np.load(tmp_path / "G.npy", mmap_mode="r"), sparse.csr_array(G), frame, pa.table(frame), G[:, 0]]
    for form in [*forms, iter([G[:, :5], sparse.csc_matrix(G[:, 5:8]), G[:, 8]])]:
        fits = fl.fit_each(X, y, add=form)
        same(fits.std_errors, wanted.std_errors[: len(fits)])
    assert_array_equal(fits.keys, range(9))
    assert_array_equal(fl.fit_each(X, y, add=frame).keys, frame.columns)
    same(fl.fit_each(sparse.csr_array(X), y, add=frame).coefficients, wanted.coefficients[:9])
    assert fl.fit_each(X, y, add=np.ma.masked_equal(G[:, :1], 2)).n_valid == (G[:, 0] < 2).sum()
    same(fl.fit_each(None, y, add=G[:, 0]).coefficients, fl.fit(G[:, :1], y).coefficients[1:])


def test_p_values_far_below_the_least_double():
    X, y = simulate(60_000, 2)
    fits = fl.fit_each(None, y, add=(y + X[:, 0])[:, None])
    z = (fits.coefficients / fits.std_errors)[0]
    assert fits.p_values[0] == 0
    # Mills' ratio, to its second term.
    assert_allclose(fits.log10_p_values, (-z * z / 2 + np.log((2 / np.pi) ** 0.5 / z * (1 - z**-2))) / np.log(10))


def test_one_warning_counts_the_statuses():
    X, y = simulate()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = fl.fit_each(X, y, add=np.column_stack([X, y, X[:, 0] ** 2]))
    assert [each.category for each in caught] == [fl.SeparationWarning]
    assert "Of 5 models: 1 separated" in str(caught[0].message)
    assert repr(fits) == "<Fits: 5 models, 3 aliased, 1 separated, 1 converged>"
    assert set(fl.fit_each(X, y, add=X**2, max_iterations=1).status) == {"not converged"}


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(600) % 30}])
def test_a_declared_order_decides_the_event_and_the_groups(frame, options):
    X, y = frame[["x"]], pd.Series(pd.Categorical(frame["y"], [1, 0])).mask(frame.index == 0)
    wanted = fl.fit(X[1:], y[1:]).coefficients
    same(fl.fit_each(None, y, add=X, **options).coefficients, wanted[1:])
    same(fl.fit_each(X, y.to_frame(), **options).coefficients, [wanted])
    assert fl.fit_each(X, y, by=pd.Categorical(frame["g"], list("cab")), **options).keys.tolist() == list("cab")


def test_a_group_with_one_cluster_does_not_stop_the_others(frame):
    fits = fl.fit_each(frame[["x"]], frame["y"], by=frame["h"], cluster=frame["id"] * (frame["h"] == "u"))
    assert fits.status.tolist() == ["converged", "no data"]


def test_several_columns_of_by(frame):
    found = fl.logit_each("y ~ x", frame, by=["g", "h"]).set_index(["model", "term"])["estimate"]
    same(found[("b", "v"), "x"], fl.logit("y ~ x", frame.query("g == 'b' and h == 'v'")).coefficients["x"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y, d: fl.fit_each(X, y), "just one of"),
        (lambda X, y, d: fl.fit_each(X, y, add=X, by=y), "just one of"),
        (lambda X, y, d: fl.fit_each(X, y, add=X.T), "a row for each of X's 400 rows"),
        (lambda X, y, d: fl.fit_each(X, y, add=X[:, :0]), "no model"),
        (lambda X, y, d: fl.fit_each(X, y, add=np.where(X > 2, np.inf, X**2)), "infinite"),
        (lambda X, y, d: fl.fit_each(X, X), "more than two values"),
        (lambda X, y, d: fl.fit_each(X, y, add=X, firth="yes"), "'fallback'"),
        (lambda X, y, d: fl.fit_each(X, y, add=X, firth="fallback", l2=1), "firth.*l2"),
        (lambda X, y, d: fl.logit_each("y ~ x", d, add=["z", "zz"]), "zz"),
        (lambda X, y, d: fl.logit_each("y ~ x", d, add=["z", "z"]), "all different"),
        (lambda X, y, d: fl.logit_each("y ~ xx", d, by="g"), "xx"),
        (lambda X, y, d: fl.logit_each("y ~ x", d, by="gg"), "gg"),
        (lambda X, y, d: fl.logit_each("y ~ x", d, responses=["h"]), "none of its own"),
        (lambda X, y, d: fl.logit_each("y ~ x", d, by="g", variable_selection={}), "variable_selection"),
        (lambda X, y, d: fl.logit_each("y ~ x", d, by="g", fweight="w"), "fweights"),
    ],
)
def test_refusals(call, message, frame):
    with pytest.raises(fl.FastlogitError, match=message):
        call(*simulate(), frame)


@pytest.mark.parametrize("call", ["fit_each(X, y, add=G)", "fit_each(X, G > 50)", "fit_path(G, y, folds=5)"])
def test_ctrl_c_is_answered_within_a_second(call):
    output = run_python(f"""
        import signal, threading, time, numpy as np, fastlogit
        signal.signal(signal.SIGINT, signal.default_int_handler)
        values = np.random.default_rng(0).integers(100, size=2 * 10**6, dtype=np.int8)
        G = np.lib.stride_tricks.as_strided(values, (10**5, 3000), (1, 7))
        X = values[10**6:].reshape(-1, 10)
        y, sent = values[-10**5:] > 50, []
        fastlogit.{call.split("(")[0]}
        threading.Timer(1, lambda: (sent.append(time.monotonic()), signal.raise_signal(signal.SIGINT))).start()
        try:
            while True:
                fastlogit.{call}
        except KeyboardInterrupt:
            print(time.monotonic() - sent[0])
    """)
    assert float(output) < 1


def test_progress(frame, capsys):
    fl.logit_each("y ~ x", frame, add=["z", "g"], report_progress=1)
    assert "Models done: 2 of 2" in capsys.readouterr().err
