"""Fits a formula to rows that have been read."""

import functools
import warnings
from dataclasses import replace

import numpy as np

from .. import _limits, _native
from .._errors import DataWarning
from .._inference.wald import wald_by_term
from .._input.columns.column import Floats
from .._model.estimate import Estimate
from .._model.formula_part import FormulaPart
from .._model.model import Model, Part
from .._model.options.specification import Plain, Specification
from .._model.rows.formula_rows import FormulaRows
from .._model.rows.totals import variable_totals
from .._model_frame.design.design import Design
from .._model_frame.design.evaluated import MISSING
from .._model_frame.design.variables import describe_variables
from .._model_frame.groups.clusters import find_clusters
from .._runtime.progress import Progress
from .references import fit_design, lost_a_main_effect
from .route import fit_rows
from .scope import Scope
from .stepwise import Search


def fit_model(
    text: str,
    rows: FormulaRows,
    scope: Scope | None,
    specification: Specification,
    record: dict[str, Plain],
    progress: Progress,
) -> Model:
    formula, cube = rows.encoder.formula, specification.cube
    variables = describe_variables(
        rows.encoder,
        rows.read if rows.likelihood.keeps_levels_set_aside else rows.found,
        formula.terms[0] if cube else (),
        specification.most_columns,
    )
    response, clusters = rows.response, find_clusters(rows.frames, rows.found)
    selection = None
    if scope:
        widest = Design(formula, variables, cube, response, clusters, searched=True, most_columns=_limits.COLUMNS)
        selection = Search(rows.source(widest), widest, scope, specification).run(
            specification.coef_label_style, progress
        )
        formula = formula.with_terms(selection.terms)
        text = str(formula)
    design = Design(formula, variables, cube, response, clusters, most_columns=specification.most_columns)
    source = rows.source(design)
    kept = Design(formula, variables, cube, response) if clusters else design  # a model keeps no cluster's label
    part = formula_part_of(text, rows, kept, record)

    def fit(drop_first: bool, drop_main: bool, is_silent: bool) -> Model:
        def solve(options: _native.Options) -> tuple[Estimate, Part]:
            if not is_silent:
                options.report = progress.iteration
            maximise = functools.partial(rows.likelihood.maximise, source)
            coded = fit_design(maximise, design, options, drop_first, drop_main)
            return coded.estimate, replace(part, first=coded.first, has_constant=coded.has_constant)

        return fit_rows(rows, source, clusters, part, specification, solve)

    model = fit(specification.drop_first, specification.drop_main, progress.is_silent)
    means, scatter, term_tests = None, None, None
    if specification.cov_data or specification.cube_predictions:
        means, scatter = _moments(source, model.estimate)
    if specification.drop_main and lost_a_main_effect(model):
        # The interaction's coefficients carry that main effect, so they cannot be used to test the interaction.
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the first fit has given them
            term_tests = wald_by_term(fit(model.formula_part.first, drop_main=False, is_silent=True))
    completed = replace(
        model.formula_part,
        totals=variable_totals(rows, design),
        column_means=means,
        column_scatter=scatter if specification.cov_data else None,
        anova=selection.anova if selection else None,
        step_coefs=selection.step_coefs if selection else None,
        term_tests=term_tests,
    )
    return model._replace(part=completed)


def formula_part_of(text: str, rows: FormulaRows, design: Design, record: dict[str, Plain]) -> FormulaPart:
    """With what is known before the fit."""
    return FormulaPart(
        text=text,
        encoder=replace(rows.encoder, formula=design.formula, threads=1),
        design=design,
        first=False,
        has_constant=design.intercept,
        options=record,
        n_missing=rows.read.left_out[MISSING],
        left_out={reason: count for reason, count in rows.read.left_out.items() if count > 0},
        causes=dict(rows.read.causes),
        omitted_rows=rows.read.omitted_rows % 2**64,
        input_kinds=rows.read.input_kinds,
    )


def _moments(source: _native.Source, estimate: Estimate) -> tuple[Floats, Floats]:
    """The weighted means of the core's columns, and their mean products about those."""
    products = _native.design(source, estimate.centre, np.empty((0, 0)))
    products /= products[0, 0]
    means = products[0].copy()
    scatter = products - np.outer(means, means)
    means[1 : 1 + len(estimate.centre)] += estimate.centre
    return means, scatter
