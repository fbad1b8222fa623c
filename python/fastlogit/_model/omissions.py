"""Says why each row and each column was left out of a fit."""

import numpy as np

from .._errors import DataWarning, counted, listing, warn
from .._input.columns.column import Array
from .._model_frame.design.evaluated import MISSING
from .model import Model

REFERENCE, EMPTY, COLLINEAR = "Reference", "No rows", "Collinear"
_CAUSES = {"missing": "Missing", "outside": "Outside the range or the levels", "undefined": "Undefined"}


def dropped_columns(model: Model) -> Array:
    """For each coefficient, why it was dropped, or ""."""
    design = model.design
    reasons = np.full(design.size, REFERENCE, dtype=object)
    reasons[: design.cells] = EMPTY
    for term, columns in design.coded_columns(model.formula_part.first).items():
        reasons[design.cells + np.array(columns, dtype=np.intp)] = COLLINEAR
        if design.factors(term):
            reasons[design.places(term)[design.empty_levels(term)]] = EMPTY
    reasons[model.estimate.estimated] = ""
    return reasons[design.positions]


def warn_if_unchecked(model: Model) -> None:
    """Formats 1 and 2 of a saved model say which columns were dropped, but not what depends on them."""
    if not len(model.estimate.aliased_direction) and COLLINEAR in dropped_columns(model):
        warn(
            "This model has dropped columns, and was saved by a release that kept too little to tell what depends on "
            "them. A result that does is arbitrary. Fit the model again to have that checked.",
            DataWarning,
        )


def about_columns(model: Model) -> list[str]:
    design = model.design
    collinear = design.positions[dropped_columns(model) == COLLINEAR].tolist()
    if not collinear:
        return []
    label = {place: model.labels[k] for k, place in enumerate(design.positions.tolist()) if place >= design.cells}
    notes = [f"Dropped as empty or collinear: {listing([label[place] for place in collinear])}."]
    partners = dict(model.estimate.dependences)
    for place in [place for place in collinear if place in partners]:
        names = [label[other] for other in partners[place] if other in label]
        if partners[place] and partners[place][0] < design.cells:
            names.insert(0, model.effects.description)
        if model.likelihood.has_implicit_effects:
            others = f"a combination of {listing(names, separator='; ')}" if names else "constant"
            notes.append(f"  {label[place]} is {others} within every stratum used.")
        elif names in ([], ["(Intercept)"]):
            notes.append(f"  {label[place]} is {'the same' if names else '0'} in every row used.")
        else:
            notes.append(f"  {label[place]} is a combination of {listing(names, separator='; ')}.")
    return notes


def about_rows(model: Model) -> list[str]:
    """A row may lack several values, so the counts by column can add up to more than the rows."""
    notes = [
        f"Left out: {counted(count, 'row')} that {reason}."
        for reason, count in model.formula_part.left_out.items()
        if reason != MISSING
    ]
    if model.n_separated:
        where = model.likelihood.groups_name or model.effects.groups_name
        notes.append(f"Set aside: {counted(model.n_separated, 'row')} in {where} whose outcome never varies.")
    causes = sorted(model.formula_part.causes.items(), key=lambda each: -each[1])
    for reason, title in _CAUSES.items():
        if counts := [f"{cause.label} in {counted(count, 'row')}" for cause, count in causes if cause.reason == reason]:
            notes.append(f"{title}: {listing(counts, 12)}.")
    if words := [
        f"{cause.word!r} in {counted(count, 'row')} of {cause.label}" for cause, count in causes if cause.word
    ]:
        notes.append(f"Read as missing: {listing(words, 12)}.")
    return notes
