// The sums from which laplace.cpp makes Laplace's approximation and its gradient.
//
// The factors are of two kinds. The nested ones are the largest factor and some that contain it. Rows are
// grouped by them, so each tile finds their modes and eliminates them by itself, and nothing is kept for
// their levels. The crossed ones are all the others. Their effects are given, and their sums come back by
// level.
//
// The block's added columns are the codes of the nested factors, from the outermost inwards, and then those
// of the crossed factors. Everything about a crossed level is in log-odds, not in standard deviations.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit::passes {

struct Laplace {
  enum Wanted {
    scores,       // of the crossed levels, for finding their modes
    information,  // and their information
    correction,   // what `crossed_correction` adds to the gradient
    gradient,     // of the approximation, without that. It needs `crossed_covariance`
    effects,      // of the nested levels, which needs `crossed_covariance`
  };

  struct Sums {
    double deviance = 0;         // of the rows, plus the nested levels' sum of u^2
    double log_determinant = 0;  // of the nested levels' block of H
    Vector crossed_scores;       // the sums of the residuals y - mu
    Matrix crossed_information;  // the lower triangle of Z'WZ, with the nested levels eliminated
    // Of the approximate log-likelihood, in the columns and in the nested factors' standard deviations.
    Vector gradient, sd_gradient;
    Vector crossed_adjusted_scores;  // the sums of the residuals that make up that gradient
    Vector crossed_weights;
    // For each nested level, in any order: its factor, code, effect, standard error and sum of weights.
    Vector effects;

    auto fields() {
      return std::tie(deviance, log_determinant, crossed_scores, crossed_information, gradient, sd_gradient,
                      crossed_adjusted_scores, crossed_weights, effects);
    }
    void operator+=(const Sums& other);
  };
  static constexpr Index kNumbersPerEffect = 5;

  Wanted wanted = scores;
  Vector coefficients, nested_sds;
  Indices crossed_levels;  // of each crossed factor
  Vector crossed_effects;
  Matrix crossed_covariance{};  // the lower triangle of the posterior one
  Vector crossed_correction{};  // their part of A v, where v is as laplace.cpp describes

  auto fields() {
    return std::tie(wanted, coefficients, nested_sds, crossed_levels, crossed_effects, crossed_covariance,
                    crossed_correction);
  }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
