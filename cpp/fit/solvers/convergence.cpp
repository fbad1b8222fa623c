#include "fit/solvers/convergence.hpp"

namespace fastlogit {
namespace {

// However loose the user's tolerances, a step longer than this could be separation slipping by.
constexpr double kLoosestStep = 1e-3;
// Below this, a step that is not half the last is rounding noise, and no more steps would help.
constexpr double kNoisyStep = 1e-6;
// The same for the decrement, as a share of the magnitude, if it is not a quarter of the last.
constexpr double kNoisyDecrement = 1e-7;
// A step of size s has a decrement of about s^2 times the magnitude for each column. This is the room above
// that.
constexpr double kDecrementSlack = 1e3;
// A decrement this small, as a share of the magnitude, comes only from rows whose weights are below rounding.
constexpr double kFlatDecrement = 1e-20;
// The decrement is blind to a column whose weights have all underflowed, so its score must be this small too.
constexpr double kFlatScore = 1e-9;
// The least decrease in the deviance, as a share of the magnitude, that rounding could not have made.
constexpr double kRealGain = 1e-13;
// Absorbed effects have no errors of their own. Their last step is taken, which squares what it leaves, and
// the slopes' errors feel only its mean square. So the worst of them may move this many times as far as a
// slope.
constexpr double kEffectSlack = 1e3, kMeanSquareSlack = 1e2;
// How many line searches must gain nothing before the surface counts as flat. One could be an unlucky
// direction.
constexpr int kIdleSearches = 2;
// As in R's glm, this keeps a relative change defined when the deviance is 0.
constexpr double kDevianceFloor = 0.1;
// This keeps a relative change defined when every coefficient is 0.
constexpr double kCoefficientFloor = 1e-6;

}  // namespace

Goal final_goal(const Model& model) {
  const Options& options = model.options;
  const Options usual;
  const double looser = std::max({1.0, options.coefficient_tolerance / usual.coefficient_tolerance,
                                  options.deviance_tolerance / usual.deviance_tolerance});
  // Firth's iteration is not quadratic, so its last step does not square the error.
  const double exact = model.penalty().has_exact_hessian() ? kExactStep : kExactStep / 10;
  return {options.max_iterations, std::min(exact * looser, kLoosestStep)};
}

void Convergence::measure(const Point& point, const Step& step) {
  previous_size_ = std::exchange(size_, model_.step_size(step.change, point.coefficients));
  previous_decrement_ = std::exchange(decrement_, dot(point.sums.gradient, step.change));
  magnitude_ = std::abs(point.sums.deviance) + point.sums.total_weight();
  is_complete_ = step.is_complete;
  const double goal = goal_.step_size;
  const Index hidden = model_.nuisance().hidden_cells(model_.layout);
  only_effects_move_ = hidden > 0 && size_ <= std::min(kEffectSlack * goal, kLoosestStep) &&
                       decrement_ <= kMeanSquareSlack * goal * goal * magnitude_ &&
                       model_.step_size(step.change, point.coefficients, hidden) <= goal;
  const bool may_stop = size_ <= std::max(goal, kLoosestStep) || idle_searches_ >= kIdleSearches;
  passes_users_tests_ = may_stop && passes_users_tests(point, step.change);
}

bool Convergence::passes_users_tests(const Point& point, const Vector& step) const {
  const Options& options = model_.options;
  const double deviance =
      std::abs(point.sums.deviance) + kDevianceFloor * std::min(point.sums.total_weight(), 1.0);
  if (options.deviance_tolerance > 0 && decrement_ <= options.deviance_tolerance * deviance) return true;
  return options.coefficient_tolerance > 0 &&
         model_.largest_term(step) <=
             options.coefficient_tolerance *
                 std::max(model_.largest_term(point.coefficients), kCoefficientFloor);
}

void Convergence::note_search(const Point& from, const std::optional<Point>& to, bool was_flat) {
  const bool gained = to && to->sums.deviance < from.sums.deviance - kRealGain * magnitude_;
  if (gained) {
    idle_searches_ = 0;
  } else if (was_flat) {
    ++idle_searches_;
  }
}

bool Convergence::is_reached() const {
  const bool step_is_noise =
      size_ <= kNoisyStep && size_ > previous_size_ / 2 && model_.penalty().has_exact_hessian();
  const bool step_is_small =
      is_complete_ && (size_ <= goal_.step_size || step_is_noise || only_effects_move_);
  // A step that is small beside huge terms which cancel may still move the fit, so the decrement counts too.
  const Index least_columns =
      model_.nuisance().has_errors_for_all() ? 0 : 1;  // absorbed effects count as one
  const double expected =
      goal_.step_size * goal_.step_size * std::max(length(model_.columns), least_columns) * magnitude_;
  const bool decrement_is_noise =
      decrement_ <= kNoisyDecrement * magnitude_ && decrement_ > previous_decrement_ / 4;
  const bool decrement_is_small = decrement_ <= kDecrementSlack * expected || decrement_is_noise;
  return (step_is_small && (!goal_.is_final || (decrement_is_small && passes_users_tests_))) ||
         is_on_a_plateau();
}

bool Convergence::is_on_a_plateau() const { return idle_searches_ >= kIdleSearches && passes_users_tests_; }

bool Convergence::is_slow() const { return size_ > previous_size_ / 4 || !is_complete_; }

bool Convergence::is_flat(const Point& point) const {
  const auto score_vanishes = [&](Index column) {
    const Index j = model_.origin(column);
    return std::abs(point.sums.gradient[model_.layout.cells + j]) <=
           kFlatScore * magnitude_ * model_.scales[j];
  };
  return decrement_ <= kFlatDecrement * magnitude_ &&
         std::all_of(model_.columns.begin(), model_.columns.end(), score_vanishes);
}

bool Convergence::has_nothing_left(const Point& point) const {
  return (is_complete_ && size_ <= kNoisyStep) || is_flat(point);
}

}  // namespace fastlogit
