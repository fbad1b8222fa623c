// What to fit, and how.
#pragma once

#include <functional>
#include <memory>

#include "data/combinations.hpp"

namespace fastlogit {

enum class Start { regression, glm, given };
enum class Errors { model, robust, clustered, none };
// Where Newton's steps come from. Conjugate gradients need l2, and serve neither strata nor several factors.
enum class Solving { by_cost, by_cholesky, by_conjugate_gradients };
enum class Status { converged, iteration_limit, stalled, diverged, stopped_short, singular, unsolved };

// One term of a multi-way clustered covariance.
struct Clustering {
  std::vector<Code> groups;  // for each of the rows' own clusters, which are the finest, its cluster here
  Index count = 0;
  double sign = 1;
};

struct Options {
  // The columns to estimate, in order of priority: of two that are collinear, the later is dropped.
  // Column 0 is the intercept.
  Indices columns;
  // Columns that add up to 1 in every row, if there are such but no intercept.
  Indices constant;

  Start start = Start::regression;
  Vector initial;  // cells and all columns, in the user's units
  int max_iterations = 25;
  double coefficient_tolerance = 1e-6, deviance_tolerance = 1e-8;

  Solving solver = Solving::by_cost;
  // These choose the penalty. See objective/penalty.hpp.
  double l1 = 0, l2 = 0;
  bool firth = false;
  Errors errors = Errors::model;
  std::optional<int> hc;  // for robust errors whose units are rows, and not trials: the 0 to 3 of HC0 to HC3
  bool sampling_weights = false;
  Index clusters = 0;                   // that have rows of positive weight
  std::vector<Clustering> clusterings;  // if there are several ways

  bool absorbs = false;  // the cells are only a nuisance: they get no errors, and are reported apart
  std::shared_ptr<const Combinations> combinations;  // of their levels, if they are of several factors
  Index absorbed_rank = 0;                           // which HC1 counts
  bool bias_correction = false;

  bool gradient_descent = false;
  double step_size = 0;  // 0 lets the descent choose
  double step_threshold = 1e-8;

  bool stop_if_singular = false;  // return with Status::singular, so that the caller can recode
  bool rank_only = false, wants_null_deviance = true;
  bool has_likelihood_ratio = true;  // whether a batch is to test each added column by one

  // Told each iteration's number, deviance, step size, decrement and coefficients in the user's units.
  std::function<void(int, double, double, double, const Vector&)> report;

  bool has_penalty() const { return firth || l1 > 0 || l2 > 0; }
  bool stops_as_usual() const {
    const Options usual;
    return max_iterations == usual.max_iterations && coefficient_tolerance == usual.coefficient_tolerance &&
           deviance_tolerance == usual.deviance_tolerance;
  }
  bool has_strict_tolerances() const {
    const Options usual;
    return coefficient_tolerance < usual.coefficient_tolerance ||
           deviance_tolerance < usual.deviance_tolerance;
  }
  bool has_intercept() const { return std::find(columns.begin(), columns.end(), 0) != columns.end(); }
};

}  // namespace fastlogit
