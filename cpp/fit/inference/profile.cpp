#include "fit/inference/profile.hpp"

#include "fit/inference/constrained.hpp"
#include "fit/inference/profile_search.hpp"

namespace fastlogit {
namespace {

// The optimum on the rows that are not separated.
Point optimum_of(Fitted& fitted) {
  const Estimate& estimate = fitted.estimate;
  Point point = fitted.model.evaluate(plus_scaled(estimate.working, -1, estimate.limit_shift), true);
  fitted.model.measure_scales(point.sums);
  return point;
}

// On large data, a few separated rows leave most coefficients so well determined that their intervals are
// symmetric. Those are not worth a search for other modes.
bool is_well_determined(const Estimate& estimate, Index place, double lower, double upper) {
  constexpr double kManyRows = 1000, kMostAsymmetry = 0.02;
  const double asymmetry = std::abs(lower + upper - 2 * estimate.coefficients[place]) / (upper - lower);
  return estimate.totals.rows >= kManyRows && asymmetry < kMostAsymmetry;
}

// One coefficient's profile, by a whole fit at each value. This is for what the shared passes cannot settle.
class SlowProfile {
 public:
  SlowProfile(Fitted& fitted, const Point& optimum, Index place)
      : model_(fitted.model),
        estimate_(fitted.estimate),
        place_(place),
        least_(optimum.sums.deviance),
        unit_(model_.unit(place) > 0 && std::isfinite(model_.unit(place)) ? 1 / model_.unit(place) : 1) {
    if (model_.penalty().depends_on_rows()) firth_.emplace(model_, optimum, Indices{place});
  }

  double rise(double value) {
    if (firth_) return std::max(firth_->deviance({value}) - least_, 0.0);
    if (place_ < model_.layout.cells) return kNaN;  // a cell cannot be left out
    const Estimate constrained =
        constrained_fit(model_.source, model_.options, place_ - model_.layout.cells, value);
    separates_as_many_ = constrained.separated_rows >= estimate_.separated_rows;
    return constrained.status == Status::converged ? std::max(constrained.deviance - least_, 0.0) : kNaN;
  }

  double bound(double z) {
    const double side = std::copysign(1.0, z), inside = estimate_.coefficients[place_];
    if (!estimate_.separated[place_]) {
      // The square root of the rise in the deviance is nearly linear in the coefficient.
      const auto root_excess = [&](double far) { return std::sqrt(rise(inside + side * far) / (z * z)) - 1; };
      return inside + side * crossing(-1, root_excess);
    }
    if (dot(model_.functional(place_), estimate_.limit_shift) * side > 0) return side * kInfinity;
    // For a separated coefficient the rise has an exponential tail, so its logarithm is nearly linear.
    const auto excess = [&](double value) { return std::log(rise(value) / (z * z) + 1e-12); };
    const double at_zero = excess(0), way = at_zero < 0 ? 1 : -1;
    // If the other columns separate the same rows without it, they can overcome any value of it.
    if (separates_as_many_) return side * kInfinity;
    return side * way * crossing(way * at_zero, [&](double far) { return way * excess(side * way * far); });
  }

  // Under Firth's penalty, the least rise at any mode.
  double rise_at_best_mode(double value) {
    return std::max(firth_->deviance_at_best_mode({value}, estimate_.totals.rows) - least_, 0.0);
  }

  // Moves a bound that was found at one mode outwards, for as long as another mode is higher there.
  double bound_at_best_mode(double z, double bound) {
    constexpr int kMostModes = 20;
    constexpr double kSameMode = 1e-6;
    const double side = std::copysign(1.0, z);
    const auto excess_of = [&](double risen) { return std::sqrt(risen / (z * z)) - 1; };
    // Each fit starts from the last that was inside the interval, so that an overshoot cannot lose the mode.
    const auto excess = [&](double far) {
      const ConstrainedFirth inside = *firth_;
      const double found = excess_of(rise(bound + side * far));
      if (!(found < 0)) firth_.emplace(inside);
      return found;
    };
    if (std::isnan(bound)) bound = estimate_.coefficients[place_];
    for (int mode = 0; mode < kMostModes && !std::isnan(bound); ++mode) {
      const double at_bound = excess_of(rise_at_best_mode(bound));
      if (at_bound > -kSameMode) return bound;
      bound += side * crossing(at_bound, excess);
    }
    return kNaN;
  }

 private:
  struct End {
    double distance, excess = kNaN;
  };

  // The distance at which a rising function passes 0.
  template <class Excess>
  double crossing(double at_start, const Excess& excess) const {
    constexpr int kMostSteps = 80;
    End near{0, at_start}, far{unit_ / 4};
    for (int step = 0; step < kMostSteps && !std::isnan(at_start); ++step) {
      far.excess = excess(far.distance);
      if (far.excess >= 0) return root(near, far, excess);
      if (std::isnan(far.excess)) {  // too far for the fit
        far.distance = (near.distance + far.distance) / 2;
        continue;
      }
      const double straight_on = 1.1 * at_start / (at_start - far.excess);
      near = far;
      far.distance *= straight_on > 0 ? std::clamp(straight_on, 1.2, 8.0) : 8;
    }
    return kNaN;
  }

  // The Illinois form of false position.
  template <class Excess>
  static double root(End near, End far, const Excess& excess) {
    constexpr int kMostSteps = 100;
    const End* last_moved = nullptr;
    for (int step = 0; step < kMostSteps && !std::isnan(far.excess); ++step) {
      const double distance =
          near.distance + (far.distance - near.distance) * near.excess / (near.excess - far.excess);
      const End found{distance, excess(distance)};
      if (std::abs(found.excess) < 1e-9 || far.distance - near.distance < 1e-11 * distance) return distance;
      End& replaced = found.excess < 0 ? near : far;
      End& other = found.excess < 0 ? far : near;
      if (last_moved == &replaced) other.excess /= 2;
      last_moved = &replaced;
      replaced = found;
    }
    return kNaN;
  }

  Model& model_;
  const Estimate& estimate_;
  const Index place_;
  const double least_, unit_;
  bool separates_as_many_ = false;  // the last fit separated as many rows as the whole model
  std::optional<ConstrainedFirth> firth_;
};

}  // namespace

Profile profile(Source& source, const Options& options, const Indices& places, double z,
                double expected_deviance) {
  Fitted fitted = fit_keeping_model(source, options);
  const Estimate& estimate = fitted.estimate;
  Profile result{estimate.deviance, {}};
  if (!is_same_deviance(estimate.deviance, expected_deviance)) return result;
  result.table = Matrix(length(places), 3);
  std::fill(result.table.values.begin(), result.table.values.end(), kNaN);
  const Point optimum = optimum_of(fitted);
  const double goals[3] = {-z, z, 0};

  std::vector<ProfileQuery> queries;
  for (Index row = 0; row < length(places); ++row) {
    const Index k = places[row];
    require(k >= 0 && k < source.layout.size(), "a coefficient is out of range");
    // Several absorbed factors are solved only for a gradient, so they cannot steer a search.
    for (int j = 0; j < 3 && estimate.estimated[k] && !estimate.separated[k] && !options.combinations; ++j)
      queries.push_back({k, goals[j], &result.table(row, j)});
  }
  search_profiles_together(fitted.model, optimum, queries);

  const bool some_have_modes =
      !fitted.model.penalty().is_convex() && may_have_several_modes(fitted.model, optimum);
  for (Index row = 0; row < length(places); ++row) {
    const bool has_modes = some_have_modes && !is_well_determined(estimate, places[row], result.table(row, 0),
                                                                  result.table(row, 1));
    for (int j = 0; j < 3 && estimate.estimated[places[row]]; ++j) {
      double& answer = result.table(row, j);
      if (!std::isnan(answer) && !has_modes) continue;
      SlowProfile slow(fitted, optimum, places[row]);
      if (!has_modes) {
        answer = goals[j] == 0 ? slow.rise(0) : slow.bound(goals[j]);
      } else if (goals[j] == 0) {
        answer = std::fmin(answer, slow.rise_at_best_mode(0));
      } else {
        answer = slow.bound_at_best_mode(goals[j], answer);
      }
    }
  }
  return result;
}

double penalised_ratio(Source& source, const Options& options, const Indices& places) {
  Fitted fitted = fit_keeping_model(source, options);
  if (fitted.estimate.status != Status::converged) return kNaN;
  for (Index k : places) require(k >= 0 && k < source.layout.size(), "a coefficient is out of range");
  const Point optimum = optimum_of(fitted);
  ConstrainedFirth constrained(fitted.model, optimum, places);
  const Vector zeros(places.size());
  const double deviance = !places.empty() && may_have_several_modes(fitted.model, optimum)
                              ? constrained.deviance_at_best_mode(zeros, fitted.estimate.totals.rows)
                              : constrained.deviance(zeros);
  return std::max(deviance - optimum.sums.deviance, 0.0);
}

}  // namespace fastlogit
