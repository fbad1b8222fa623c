"""Benchmarks on data that are already in memory."""

import functools
import warnings

import numpy as np
import pandas as pd

import fastlogit
import peers
import workloads


def _fit(*arguments, **options):
    fit = fastlogit.fit(*arguments, **options)
    return (fit.coefficients, fit.std_errors)[0]


def _logit(*arguments, **options):
    model = fastlogit.logit(*arguments, **options)
    return (model.coefficients, model.std_errors)[0].dropna()


def _r(frame, code, name="R glm"):
    timing = peers.r(frame, code)
    return {name: timing} if timing else {}


def arrays(name, report, with_peers):
    X, y = workloads.arrays(*workloads.SHAPES[name])
    rivals = {}
    if with_peers:
        ones = np.column_stack([np.ones(len(y)), X])
        rivals = {
            "glum": lambda: peers.glum(X, y),
            "scikit-learn": lambda: peers.scikit_learn(X, y),
            "fastlr": lambda: peers.fastlr(ones, y),
            "statsmodels": lambda: peers.statsmodels(ones, y),
        } | (_r(workloads.as_frame(X, y), "glm(y ~ ., binomial, d)") if name not in ("small", "square") else {})
    report.race(name, lambda: _fit(X, y), rivals)
    if name != "small":
        report.compare(
            "floor",
            name,
            {
                "all threads": lambda: _fit(X, y),
                "one thread": lambda: _fit(X, y, threads=1),
                "one X'X in NumPy": lambda: X.T @ X,
            },
        )


def formula(report, with_peers):
    frame = workloads.as_frame(*workloads.arrays(1000, 10))
    text = f"y ~ {workloads.terms(10)}"
    report.race(
        "small formula",
        lambda: _logit(text, frame),
        {"statsmodels": lambda: peers.statsmodels_formula(text, frame).params},
    )


def flights(report, with_peers):
    frame, text = workloads.flights(), workloads.FLIGHTS
    order = _logit(text, frame, drop_first=True).index

    def by_label(coefficients):  # statsmodels and pyfixest write carrier[T.AA]
        labels = (
            coefficients.index.str.replace("[T.", "=")
            .str.replace("[", "=")
            .str.rstrip("]")
            .str.replace("Intercept", "(Intercept)")
        )
        return pd.Series(coefficients.to_numpy(), labels).reindex(order)

    rivals = {}
    if with_peers:
        rivals = {
            "glum": lambda: _glum_on_flights(frame),
            "pyfixest": lambda: by_label(peers.pyfixest(text, frame)),
            "statsmodels": lambda: by_label(peers.statsmodels_formula(text, frame).params),
        } | _r(frame, f"glm({text.replace('C(', 'factor(')}, binomial, d)")
    report.race("flights", lambda: _logit(text, frame, drop_first=True), rivals)


def predict(report, with_peers):
    frame = workloads.flights()
    ours = fastlogit.logit(workloads.FLIGHTS, frame)
    theirs = peers.statsmodels_formula(workloads.FLIGHTS, frame) if with_peers else None
    report.race(
        "predict flights", lambda: ours.predict(frame), {"statsmodels": lambda: theirs.predict(frame)} if theirs else {}
    )


def _absorbing(text, frame):
    return {"fereg": lambda: peers.fereg(text, frame), "pyfixest": lambda: peers.pyfixest(text, frame)}


def _absorbed(report, with_peers, name, terms, factors, frame):
    text, frame = f"y ~ {terms} | {' + '.join(factors)}", workloads.pruned(frame, factors)
    rivals = {"fereg": lambda: peers.fereg(text, frame)} if with_peers else {}
    report.race(name, lambda: _logit(text, frame), rivals)


def panels(report, with_peers):
    for name, firms in (
        ("two", {}),
        ("random firms", {"firms": 4347}),
        ("local firms", {"firms": 4347, "local": True}),
    ):
        factors = ["person", "year", *["firm"] * bool(firms)]
        _absorbed(report, with_peers, f"panel, {name}", workloads.terms(5), factors, workloads.panel(**firms))


def ratings(report, with_peers):
    _absorbed(report, with_peers, "ratings", "service + lectage", ["s", "d"], workloads.ratings())


def conditional(report, with_peers):
    frame, text = workloads.strata(), f"y ~ {workloads.terms(10)} + strata(stratum)"
    rivals = _r(frame, f"clogit({text}, d)", "R clogit") if with_peers else {}
    report.race("conditional", lambda: _logit(text, frame), rivals)


def panel_growth(report, with_peers):
    text = f"y ~ {workloads.terms(5)} | person + year + firm"
    for name, local in (("random firms", False), ("local firms", True)):
        frames = (workloads.panel(people, people // 20, local) for people in (100_000, 1_000_000))
        calls = {f"{len(frame):,} rows": functools.partial(_logit, text, frame) for frame in frames}
        report.compare("growth", name, calls, rounds=2)


def cube(report, with_peers):
    frame, terms = workloads.cube(2_000_000, 20_000), workloads.terms(10)
    rivals = _absorbing(f"y ~ {terms} | cell", frame) if with_peers else {}
    report.race("cube", lambda: _logit(f"y ~ C(cell) + {terms}", frame, cube=True)[-10:], rivals)


def huge_cube(report, with_peers):
    frame = workloads.cube(10_000_000, 1_000_000)
    report.race("1,000,000 cells", lambda: _logit(f"y ~ C(cell) + {workloads.terms(10)}", frame, cube=True), {})


def sparse(report, with_peers):
    X, y = workloads.sparse_arrays()
    rivals = {"glum": lambda: peers.glum(X, y), "scikit-learn": lambda: peers.scikit_learn(X, y)}
    report.race("sparse", lambda: _fit(X, y), rivals if with_peers else {})


def ridge(report, with_peers):
    for name, (X, y), cov_type, solvers in (
        ("words, 4,000", workloads.words(4000), None, {"newton-cg": 1e-8}),
        ("words, 200,000", workloads.words(200_000), "none", {"newton-cg": 1e-9}),
        ("even sparse", workloads.sparse_arrays(200_000, 4000, 20), "none", {"newton-cg": 1e-8, "lbfgs": 1e-10}),
    ):
        rivals = {f"scikit-learn {each[0]}": functools.partial(peers.ridge, X, y, *each) for each in solvers.items()}
        report.race(name, functools.partial(_fit, X, y, l2=1, cov_type=cov_type), rivals if with_peers else {})


def dummies(report, with_peers):
    for name, (X, y) in (("one-hot", workloads.one_hot()), ("rare dummies", workloads.rare_dummies())):
        rivals = {
            "glum": functools.partial(peers.glum, X, y),
            "scikit-learn": functools.partial(peers.scikit_learn, X, y),
        }
        report.race(name, functools.partial(_fit, X, y), rivals if with_peers else {})


def _glum_on_flights(frame):
    factors = dict.fromkeys(workloads.FLIGHTS_FACTORS, "category")
    return peers.glum(frame.drop(columns="late").astype(factors), frame["late"])


def raw_flights(report, with_peers):
    """The separated coefficient has no value to agree on."""
    frame = workloads.flights(least=0)
    ours = functools.partial(_logit, workloads.FLIGHTS, frame, drop_first=True)
    with warnings.catch_warnings(action="ignore"):
        finite = np.isfinite(ours()).to_numpy()
    rivals = {"glum": lambda: _glum_on_flights(frame)[finite]} if with_peers else {}
    report.race("raw flights", lambda: ours()[finite], rivals)


def marginal_effects(report, with_peers):
    frame = workloads.flights()
    fit = functools.partial(fastlogit.logit, workloads.FLIGHTS, frame)
    calls = {"the fit": fit, "marginal effects": functools.partial(fit().marginal_effects, frame)}
    report.compare("inference", "flights", calls, rounds=4)


def profile(report, with_peers):
    """R's bounds are interpolated, so they need agree only to a thousandth of the intervals' widths."""
    X, y = workloads.arrays(100_000, 20)
    fit = fastlogit.fit(X, y)

    def bounds(fit):
        return fit.profile(X, y)[["lower", "upper"]].to_numpy()

    rivals, widths = {}, np.ptp(bounds(fit), axis=1, keepdims=True)
    if with_peers:
        setup, frame = "fit <- glm(y ~ ., binomial, d)", workloads.as_frame(X, y)
        if timing := peers.r(frame, "t(suppressMessages(confint(fit)))", setup, answer="c(fit)"):
            rivals["R confint"] = timing._replace(answer=np.reshape(timing.answer, (-1, 2)) / widths / 1000)
    report.race("profile", lambda: bounds(fit) / widths / 1000, rivals)
    rivals = {"firthmodels": lambda: peers.firthmodels(X, y)} if with_peers else {}
    report.race("Firth profile", lambda: bounds(fastlogit.fit(X, y, firth=True)), rivals)


def stepwise(report, with_peers):
    frame = workloads.stepwise()
    rivals = _r(frame, "step(glm(y ~ ., binomial, d), direction='backward', trace=0)", "R step") if with_peers else {}
    report.race("stepwise", lambda: _logit("y ~ .", frame, variable_selection={"method": "backward"}), rivals)


def cliffs(report, with_peers):
    """Each as a multiple of the plain case."""
    import polars

    for name in ("tall", "dense"):
        X, y = workloads.arrays(*workloads.SHAPES[name])
        rng, frame = np.random.default_rng(0), workloads.as_frame(X, y)

        def with_gaps(frame=frame, rng=rng):
            gaps = rng.random(len(frame)) < 0.01
            return frame.assign(x3=frame["x3"].mask(gaps))

        def sorted_by(key, X=X, y=y):
            order = np.argsort(key)
            return functools.partial(_fit, X[order], y[order])

        cases = {
            "column-major": functools.partial(_fit, np.asfortranarray(X), y),
            "float32": functools.partial(_fit, X.astype(np.float32), y),
            "pandas": functools.partial(_logit, "y ~ .", frame),
            "Polars": functools.partial(_logit, "y ~ .", polars.from_pandas(frame)),
            "sorted by y": sorted_by(y),
            "sorted by a column": sorted_by(X[:, 0]),
            "weights": functools.partial(_fit, X, y, fweights=rng.uniform(0.5, 2, len(y))),
            "1% missing rows": functools.partial(_logit, "y ~ .", with_gaps()),
            "1% events": functools.partial(_fit, *workloads.arrays(*X.shape, mean=-5.65)),
            "robust errors": functools.partial(_fit, X, y, cov_type="robust"),
        }
        report.compare("cliffs", name, {"plain": functools.partial(_fit, X, y)} | cases)


def growth(report, with_peers):
    calls = {f"{rows:,} rows": functools.partial(_fit, *workloads.arrays(rows, 10)) for rows in (4_000_000, 40_000_000)}
    report.compare("growth", "tall", calls)


def sparse_growth(report, with_peers):
    shapes = ((50_000, 20_000), (500_000, 20_000), (50_000, 200_000))
    calls = {
        f"{rows:,} x {columns:,}": functools.partial(_fit, *workloads.words(columns, rows), l2=1, cov_type="none")
        for rows, columns in shapes
    }
    report.compare("growth", "words", calls, rounds=1)


BENCHMARKS = {name: functools.partial(arrays, name) for name in workloads.SHAPES} | {
    each.__name__: each
    for each in (
        formula,
        flights,
        predict,
        cube,
        huge_cube,
        panels,
        ratings,
        conditional,
        sparse,
        ridge,
        dummies,
        raw_flights,
        marginal_effects,
        profile,
        stepwise,
        cliffs,
        growth,
        sparse_growth,
        panel_growth,
    )
}
