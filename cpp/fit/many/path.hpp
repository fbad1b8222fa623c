// The elastic net over a sequence of penalties, with cross-validation. The objective, the standardisation and
// the default penalties are those of glmnet (Friedman, Hastie and Tibshirani, 2010).
#pragma once

#include "fit/fit.hpp"

namespace fastlogit {

struct PathOptions {
  Indices columns, unpenalised;  // the first has the intercept, 0, if there is one
  double l1_ratio = 1;
  bool standardize = true;
  Vector penalties;  // from the greatest down; if empty, `count` of them are chosen
  Index count = 100;
  // If the repeats of each row were dealt among the folds, the number of rows before that. The folds are then
  // scored as single trials are.
  std::optional<double> undivided_rows;
  std::function<void(Index done, Index all)> report;
};

// Why a path has fewer penalties than were asked for.
enum class PathEnd { complete, separated, not_converged, too_many_coefficients, unpenalised_separate };

// If the rows have clusters, those are the folds.
struct Path {
  PathEnd end = PathEnd::complete;
  Totals totals;
  Vector centre, penalties, deviances;
  Indices iterations;
  double null_deviance = kNaN;
  Matrix coefficients;  // a row for each penalty, beside the centred columns
  // Folds by penalties: the mean deviance in each fold of the fit without it, or NaN if that fit failed.
  Matrix fold_deviances;
  Vector fold_weights;
};

Path fit_path(Source& source, const PathOptions& options);

}  // namespace fastlogit
