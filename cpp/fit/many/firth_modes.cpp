#include "fit/many/firth_modes.hpp"

#include "kernels/kernels.hpp"

namespace fastlogit {
namespace {

// The most that the step changes the log-odds of a row.
double largest_move(const CandidateRows& rows, const Vector& step) {
  const Vector moves = rows.linear(step);
  double largest = 0;
  for (Index i = 0; i < length(moves); ++i)
    if (rows.prior[i] > 0 && std::abs(moves[i]) > largest) largest = std::abs(moves[i]);
  return largest;
}

// The largest variance of a row's log-odds, given the covariance of the shared coefficients.
double largest_variance(const DenseRows& rows, const Matrix& covariance) {
  Vector x(rows.columns);
  double largest = 0;
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index j = 0; j < rows.columns; ++j) x[j] = rows.at(i, j);
    double variance = 0;
    for (Index j = 0; j < rows.columns; ++j)
      variance += x[j] * dot(covariance.row(j), x.data(), rows.columns);
    largest = std::max(largest, variance);
  }
  return largest;
}

// Moves the candidate's coefficient alone, in equal steps, and says whether the penalised deviance climbs all
// the way out of reach. A stretch that is nearly level counts as another mode.
bool rises_steadily(const CandidateRows& carriers, const Vector& coefficients, double step) {
  constexpr int kMostSteps = 200;
  constexpr double kOutOfReach = 12, kLeastShareOfSteepest = 0.25;
  Vector eta = plus_scaled(carriers.linear(coefficients), 1, carriers.shared->offset);
  Vector residual(eta.size()), weight(eta.size());
  Logistic terms{};
  terms.eta = eta.data();
  terms.y = carriers.shared->y.data();
  terms.prior = carriers.prior.data();
  terms.residual = residual.data();
  terms.weight = weight.data();
  const Index count = round_up(carriers.shared->rows, kRowMultiple);
  Lookahead none;
  double lowest = 0, previous = 0, steepest = 0;
  for (int k = 0; k < kMostSteps; ++k) {
    const double plain = 2 * kernels().logistic(terms, count, none);
    double information = 0;
    for (Index i = 0; i < count; ++i) information += weight[i] * carriers.values[i] * carriers.values[i];
    const double deviance = plain - std::log(information);
    if (k == 0) {
      lowest = deviance;
    } else if (deviance - previous > kLeastShareOfSteepest * steepest) {
      steepest = std::max(steepest, deviance - previous);
    } else {
      return false;
    }
    // The plain deviance is convex. While it is still falling, all that is left of it could yet go.
    const bool is_falling = step * dot(residual, carriers.values) > 0;
    const double possible_gain = is_falling ? plain : 0;
    if (deviance - possible_gain > lowest + kOutOfReach) return true;
    previous = deviance;
    add_scaled(eta, step, carriers.values);
  }
  return false;
}

}  // namespace

bool has_outlying_row(const ScanDesign& design, const DenseRows& rows, const ScanPoint& shared_fit) {
  // A row's weight is at most 1/4, so below this variance it can at most double the determinant.
  constexpr double kLargeVariance = 4;
  const std::optional<Cholesky> factor = design.factorise(shared_fit.plain.information, false);
  return !factor || largest_variance(rows, factor->inverse()) > kLargeVariance;
}

bool has_one_mode(const ScanDesign& design, const CandidateRows& rows, const CandidateRows& carriers,
                  double largest, const CandidateEstimate& estimate) {
  constexpr double kSmallMove = 0.5, kSmallVariance = 0.5;  // of a row's log-odds
  const ScanPoint& point = estimate.point;
  const Index own = rows.width() - 1;
  // Under separation, Newton's step for the plain likelihood moves some row's log-odds by at least 1.
  // On ordinary data it only puts back a small bias.
  Vector step(rows.width());
  for (Index j = 0; j <= own; ++j) step[j] = dot(estimate.inverse.row(j), point.plain.score.data(), own + 1);
  const bool is_well_determined = largest * largest * estimate.inverse(own, own) <= kSmallVariance;
  if (is_well_determined && largest_move(rows, step) < kSmallMove) return true;

  // If the other rows settle the shared coefficients, another mode could differ only in the candidate's.
  if (carriers.shared->rows == 0) return false;
  step[own] = 0;
  const std::optional<Cholesky> shared = design.factorise(point.plain.information, false);
  return shared && largest_move(rows, step) < kSmallMove &&
         largest_variance(*carriers.shared, shared->inverse()) <= kSmallVariance &&
         rises_steadily(carriers, point.coefficients, kSmallMove / largest) &&
         rises_steadily(carriers, point.coefficients, -kSmallMove / largest);
}

}  // namespace fastlogit
