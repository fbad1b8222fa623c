#include "fit/line_search.hpp"

namespace fastlogit {
namespace {

constexpr int kMostTrials = 60;

// Out in a tail, a Newton step moves eta by 1 however far there is to go.
Point extend(Model& model, const Point& from, const Vector& step, Point reached) {
  double distance = 1;
  for (double longer : {2.0, 4.0}) {
    const Point trial = model.evaluate(moved(from.coefficients, longer, step), false);
    if (!(dot(trial.sums.gradient, step) > 0)) break;
    distance = longer;
  }
  return distance == 1 ? std::move(reached) : model.evaluate(moved(from.coefficients, distance, step), true);
}

}  // namespace

std::optional<Point> line_search(Model& model, const Point& from, const Vector& step, bool may_extend) {
  const double first_slope = dot(from.sums.gradient, step);
  const bool convex = !model.options.firth;
  double distance = 1;
  for (int trial = 0; trial < kMostTrials && first_slope > 0; ++trial) {
    const bool with_information = trial == 0 || model.source.passes_are_dear();
    Point point = model.evaluate(moved(from.coefficients, distance, step), with_information);
    const double slope = dot(point.sums.gradient, step), rise = point.sums.deviance - from.sums.deviance;
    // Near the optimum the deviance's change drowns in rounding, but the slopes still tell: on a parabola the
    // deviance has fallen if the slope has not swung back past its first size.
    const double doubt = 1e-9 * (std::abs(from.sums.deviance) + 1);
    const bool fell = std::abs(rise) > doubt ? rise < 0 : slope > -first_slope;
    if (std::isfinite(rise) && (fell || (convex && slope >= 0))) {
      if (trial == 0 && may_extend && convex && slope > 0.25 * first_slope)
        return extend(model, from, step, std::move(point));
      return point.sums.information.rows ? std::move(point)
                                         : model.evaluate(std::move(point.coefficients), true);
    }
    // Go to where the tangents at the two ends cross. On a parabola that halves the step; after a wild
    // overshoot it comes all the way back at once.
    const double crossing = (-rise / 2 - slope * distance) / (first_slope - slope);
    distance = !std::isfinite(crossing) ? distance * (convex ? 1e-3 : 0.25)
               : convex && rise > doubt ? std::clamp(crossing, 1e-8 * distance, distance / 2)
                                        : distance / 2;
  }
  return std::nullopt;
}

}  // namespace fastlogit
