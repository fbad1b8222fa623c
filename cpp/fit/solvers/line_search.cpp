#include "fit/solvers/line_search.hpp"

namespace fastlogit {
namespace {

constexpr int kMostTrials = 60;

// Out in a tail, a Newton step moves eta by 1 however far there is to go. The deviance is convex, so it has
// fallen all the way to any point where it is still falling.
Point extend(Model& model, const Point& from, const Vector& step, Point reached, double reach) {
  double near = 1, far = kInfinity;
  for (int trial = 0; trial < kMostTrials && near < reach && far > 1.05 * near; ++trial) {
    const double distance =
        std::isinf(far) ? std::min(near * std::max(near, 2.0), reach) : std::sqrt(near * far);
    const Point point = model.evaluate(plus_scaled(from.coefficients, distance, step), false);
    if (dot(point.sums.gradient, step) > 0) {
      near = distance;
    } else {
      far = distance;
    }
    if (far <= reach && reach <= kShortReach) break;  // a short reach is not worth refining
  }
  return near == 1 ? std::move(reached) : model.evaluate(plus_scaled(from.coefficients, near, step), true);
}

// After an overshoot, a point that is merely lower leaves the row at fault out in its tail, where the next
// step overshoots again. The lowest point brings that row's curvature in.
Point bisect_to_minimum(Model& model, const Point& from, const Vector& step, Point low, double near,
                        double far) {
  const double first_slope = dot(from.sums.gradient, step);
  for (int trial = 0; trial < kMostTrials / 2 && dot(low.sums.gradient, step) > first_slope / 10; ++trial) {
    const double distance = far > 4 * near ? std::sqrt(near * far) : (near + far) / 2;
    Point point = model.evaluate(plus_scaled(from.coefficients, distance, step), false);
    if (dot(point.sums.gradient, step) >= 0) {
      near = distance;
      low = std::move(point);
    } else {
      far = distance;
    }
  }
  return low;
}

}  // namespace

std::optional<Point> line_search(Model& model, const Point& from, const Vector& step, double reach) {
  const double first_slope = dot(from.sums.gradient, step);
  const bool convex = model.penalty().is_convex();
  double distance = 1, too_far = 1;
  for (int trial = 0; trial < kMostTrials && first_slope > 0; ++trial) {
    const bool with_information = trial == 0 || model.source.passes_are_expensive();
    Point point = model.evaluate(plus_scaled(from.coefficients, distance, step), with_information);
    const double slope = dot(point.sums.gradient, step), rise = point.sums.deviance - from.sums.deviance;
    // Near the optimum the deviance's change drowns in rounding, but the slopes still tell: on a parabola the
    // deviance has fallen if the slope has not swung back past its first size.
    const double rounding = 1e-9 * (std::abs(from.sums.deviance) + 1);
    const bool fell = std::abs(rise) > rounding ? rise < 0 : slope > -first_slope;
    if (std::isfinite(rise) && (fell || (convex && slope >= 0))) {
      if (trial == 0 && reach > 1 && convex && slope > 0.25 * first_slope)
        return extend(model, from, step, std::move(point), reach);
      if (trial > 0 && reach > 1 && convex)
        point = bisect_to_minimum(model, from, step, std::move(point), distance, too_far);
      return point.sums.has_curvature() ? std::move(point)
                                        : model.evaluate(std::move(point.coefficients), true);
    }
    // Go to where the tangents at the two ends cross. On a parabola that halves the step; after a wild
    // overshoot it comes all the way back at once.
    too_far = distance;
    const double crossing = (-rise / 2 - slope * distance) / (first_slope - slope);
    if (!std::isfinite(crossing)) {
      distance *= convex ? 1e-3 : 0.25;
    } else if (convex && rise > rounding) {
      distance = std::clamp(crossing, 1e-8 * distance, distance / 2);
    } else {
      distance /= 2;
    }
  }
  return std::nullopt;
}

}  // namespace fastlogit
