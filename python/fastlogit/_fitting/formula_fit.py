"""Fits a formula to rows that have been read."""

import warnings
from dataclasses import replace

import numpy as np

from .. import _limits, _native
from .._errors import DataWarning
from .._inference.wald import wald_by_term
from .._input.columns.column import Floats
from .._model.estimate import Estimate
from .._model.fixed_effects import fixed_effects
from .._model.model import Model
from .._model.options.specification import Plain, Specification
from .._model.rows.core_options import core_options, with_sound_errors
from .._model.rows.formula_rows import Rows
from .._model.rows.totals import variable_totals
from .._model_frame.design.design import Design
from .._model_frame.design.evaluated import MISSING
from .._model_frame.design.variables import describe_variables
from .._model_frame.groups.clusters import cluster_counts, find_clusters
from .._runtime.progress import Progress
from .references import fit_design, lost_a_main_effect
from .scope import Scope
from .starts import set_start
from .stepwise import Search


def fit_model(
    text: str,
    rows: Rows,
    scope: Scope | None,
    specification: Specification,
    record: dict[str, Plain],
    progress: Progress,
) -> Model:
    found, formula, cube, style = rows.found, rows.encoder.formula, specification.cube, specification.coef_label_style
    # With strata, as in R's clogit, a level is known even if all its rows were set aside.
    variables = describe_variables(
        rows.encoder,
        rows.read if formula.strata else found,
        formula.terms[0] if cube else (),
        specification.most_columns,
    )
    response, clusters = rows.response, find_clusters(rows.frames, found)
    selection = None
    if scope:
        widest = Design(formula, variables, cube, response, clusters, searched=True, most_columns=_limits.COLUMNS)
        selection = Search(rows.source(widest), widest, scope, specification).run(style, progress)
        formula = formula.with_terms(selection.terms)
    design = Design(formula, variables, cube, response, clusters, most_columns=specification.most_columns)
    source = rows.source(design)
    options = core_options(specification, source, specification.pweights is not None, clusters, rows.absorbed)
    set_start(options, specification.initial_values, design.positions, design.size, lambda: design.labels(style))
    if not progress.is_silent:
        options.report = progress.iteration
    coded = fit_design(source, design, options, specification.drop_first, specification.drop_main)
    estimate = with_sound_errors(coded.estimate, options, clusters, design.intercept)
    wants_moments = specification.cov_data or specification.cube_predictions
    means, scatter = _moments(source, estimate) if wants_moments else (None, None)
    kept = Design(formula, variables, cube, response) if clusters else design  # a model keeps no cluster's label
    model = replace(
        model_of(str(formula) if selection else text, rows, kept, estimate, record),
        first=coded.first,
        has_constant=coded.has_constant,
        cluster_counts=cluster_counts(clusters),
        totals=variable_totals(rows, design),
        column_means=means,
        column_scatter=scatter if specification.cov_data else None,
        anova=selection.anova if selection else None,
        step_coefs=selection.step_coefs if selection else None,
    )
    if specification.drop_main and lost_a_main_effect(design, coded):
        # The interaction's coefficients now carry that main effect, so they cannot be used to test the interaction.
        options.report = None
        hierarchical = fit_design(source, design, options, coded.first, drop_main=False).estimate
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the user has just been told
            hierarchical = with_sound_errors(hierarchical, options, clusters, design.intercept)
            return replace(model, term_tests=wald_by_term(replace(model, estimate=hierarchical)))
    return model


def model_of(text: str, rows: Rows, design: Design, estimate: Estimate, record: dict[str, Plain]) -> Model:
    """With what the rows show, and nothing that an option asks for."""
    absorbed_labels = tuple(design.formula.absorbed_terms())
    return Model(
        text=text,
        encoder=replace(rows.encoder, formula=design.formula, threads=1),
        design=design,
        estimate=estimate._replace(effects=np.empty(0)),
        first=False,
        has_constant=design.intercept,
        options=record,
        n_missing=rows.read.left_out[MISSING],
        left_out=dict(+rows.read.left_out),
        causes=dict(rows.read.causes),
        n_separated=rows.read.rows_kept - rows.found.rows_kept,
        omitted_rows=rows.read.omitted_rows % 2**64,
        input_kinds=rows.read.input_kinds,
        cluster_counts=[],
        fixed_effects=fixed_effects(absorbed_labels, rows.absorbed, estimate) if rows.absorbed else None,
    )


def _moments(source: _native.Source, estimate: Estimate) -> tuple[Floats, Floats]:
    """The weighted means of the core's columns, and their mean products about those."""
    products = _native.design(source, estimate.centre, np.empty((0, 0)))
    products /= products[0, 0]
    means = products[0].copy()
    scatter = products - np.outer(means, means)
    means[1 : 1 + len(estimate.centre)] += estimate.centre
    return means, scatter
