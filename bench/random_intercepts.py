"""Random intercepts beside glmm and GPBoost.

The peers approximate the likelihood or stop early, so their slopes count as ours if they agree to about 0.01.
"""

import functools

import numpy as np

import fastlogit
import workloads

_AS_CLOSE = 1e-4  # times a slope, so that the report's check to 1e-6 is a check to 0.01


def pupils(rows=100_000, levels=2000):
    rng = np.random.default_rng(12)
    school = rng.integers(levels, size=rows)
    return workloads.as_frame(*workloads.arrays(rows, 10, extra=rng.normal(size=levels)[school])).assign(school=school)


def _ours(text, frame):
    return _AS_CLOSE * fastlogit.logit(text, frame).coefficients.to_numpy()[1:]


def _glmm(text, frame):
    import glmm

    return _AS_CLOSE * glmm.fit(frame, text, family="binomial").beta[1:]


def _gpboost(frame, columns, factors):
    import gpboost

    model = gpboost.GPModel(group_data=frame[factors].to_numpy(), likelihood="bernoulli_logit")
    model.fit(frame["y"].to_numpy(), np.column_stack([np.ones(len(frame)), frame[columns]]))
    return _AS_CLOSE * np.asarray(model.get_coef(std_err=True))[0, 1:]


SCHOOLS = f"y ~ {workloads.terms(10)} + (1 | school)"


def schools(report, with_peers):
    frame = pupils()
    labelled = frame.astype({"school": str})  # glmm takes only text as a factor
    rivals = {"glmm": lambda: _glmm(SCHOOLS, labelled)} if with_peers else {}
    report.race("schools", lambda: _ours(SCHOOLS, frame), rivals)


def schools_growth(report, with_peers):
    calls = {
        f"{rows:,} rows": functools.partial(_ours, SCHOOLS, pupils(rows, rows // 50)) for rows in (100_000, 1_000_000)
    }
    report.compare("growth", "schools", calls, rounds=2)


def random_ratings(report, with_peers):
    frame = workloads.ratings()
    rivals = {"gpboost": lambda: _gpboost(frame, ["service", "lectage"], ["s", "d"])} if with_peers else {}
    report.race("ratings, random", lambda: _ours("y ~ service + lectage + (1 | s) + (1 | d)", frame), rivals)


BENCHMARKS = {each.__name__: each for each in (schools, schools_growth, random_ratings)}
