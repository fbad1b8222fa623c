#include "fit/separation.hpp"

#include "fit/solvers/newton_iterates.hpp"
#include "fit/starts/start.hpp"
#include "pass/kinds/extremes.hpp"

namespace fastlogit {
namespace {

Model plain_copy(const Model& model) {
  Model copy(model, model.source, 1);
  copy.forget_derived();
  return copy;
}

// How far from 0 rounding alone could put x'direction.
double rounding_in(const Model& model, const Vector& direction) {
  const Layout& layout = model.layout;
  double uncentred = 0;
  for (Index j = 0; j < layout.numeric; ++j)
    uncentred += std::abs(direction[layout.cells + 1 + j] * model.pass.basis.centre[j]);
  return 4 * kEpsilon * uncentred;
}

// Each round that fails moves the offending rows to the overlapping side, so the null space only shrinks.
std::optional<Separation> verify(const Model& model, const Vector& coefficients, HalfSpace guess) {
  constexpr int kMostRounds = 8;
  const Layout& layout = model.layout;
  Model all = plain_copy(model);
  for (int round = 0; round < kMostRounds; ++round) {
    Model rest = plain_copy(model);
    rest.pass.excluded.push_back(guess);
    Vector on_rest = coefficients;
    const Rank rank = reveal_support(rest, kTieTolerance, on_rest, kAllNullVectors);

    Vector direction(layout.size());
    for (const Dependence& d : rank.dependences)
      add_scaled(direction, guess.direction[layout.cells + d.column], d.null_vector);
    if (Absorption* absorption = rank.sums.absorption)  // several factors can together move some rows alone
      add_scaled(direction, 1,
                 absorption->null_part(rank.sums, plus_scaled(guess.direction, -1, direction).data()));
    else
      for (Index c = 0; c < layout.cells; ++c)
        if (rank.sums.cells_by_columns(c, 0) == 0) direction[c] += guess.direction[c];
    if (model.largest_term(direction) == 0) return std::nullopt;

    const auto margins = all.run(passes::Extremes{direction, guess});
    const double noise = std::max(8 * margins.largest_outside,
                                  rounding_in(model, direction) + 1e-14 * model.largest_term(direction));
    if (!(margins.most_inside > 100 * noise)) return std::nullopt;
    if (!(margins.least_inside > 2 * noise)) {
      guess = {std::move(direction), 4 * noise};
      continue;
    }
    scale(direction, 1 / margins.least_inside);
    Separation found;
    found.rows = {std::move(direction), 0.5};
    found.coefficients = rest.centred(on_rest);
    found.null_direction = rank.null_direction;
    found.unidentified.resize(layout.size());
    for (const Dependence& d : rank.dependences) mark_unidentified(rest, rank.sums, d, found.unidentified);
    rest.forget_derived();
    found.columns = rest.columns;
    return found;
  }
  return std::nullopt;
}

// Other coefficients can move rows so far into the tails that the step no longer shows whether they are
// separated. So the directions that affect only those rows are fitted on their own, from zero.
std::optional<Separation> search_afresh(const Model& model, const Vector& coefficients) {
  constexpr int kStepsBetweenChecks = 5;
  Model rest = plain_copy(model), free = plain_copy(model);
  rest.pass.excluded.push_back({coefficients, 25});
  Vector nothing;
  const Rank rank = reveal_support(rest, kTieTolerance, nothing, kAllNullVectors);
  if (rank.dependences.empty()) return std::nullopt;
  free.columns.clear();
  for (const Dependence& d : rank.dependences) {
    free.columns.push_back(model.layout.columns() + length(free.pass.basis.derived));
    free.pass.basis.derived.push_back(d.null_vector);
  }
  std::optional<Separation> found;
  int steps = 0;
  const auto check_step = [&](const Point& point, const NormalEquations&, const Vector& step) {
    if (free.step_size(step, point.coefficients) < 1e-6) return false;
    ++steps;
    if (steps % kStepsBetweenChecks == 0) found = verify(model, coefficients, {free.centred(step), 0.05});
    return !found;
  };
  visit_newton_iterates(free, Vector(free.size()), check_step);
  return found;
}

}  // namespace

std::optional<Separation> find_separation(const Model& model, const Vector& coefficients, const Vector& step,
                                          bool is_last) {
  // Newton's step moves the log-odds of separated rows outwards by about 1, and hardly moves the others. Rows
  // that are too far out to affect the step show in the coefficients instead.
  const Vector b = model.centred(coefficients);
  for (const HalfSpace& guess : {HalfSpace{model.centred(step), 0.05}, HalfSpace{b, 1}, HalfSpace{b, 12}}) {
    if (!std::isfinite(model.largest_term(guess.direction))) continue;
    if (auto found = verify(model, b, guess)) return found;
  }
  return is_last && std::isfinite(model.largest_term(b)) ? search_afresh(model, b) : std::nullopt;
}

std::optional<Separation> find_pure_columns(const Model& model, const passes::Design& request,
                                            const Derivatives& design) {
  const Layout& layout = model.layout;
  if (model.nuisance().has_cells() || !model.likelihood().is_sum_over_rows() || layout.has_offset)
    return std::nullopt;
  Vector direction(layout.size());
  std::vector<bool> is_fitted(layout.size());
  for (Index column : model.columns) {
    const Index j = model.origin(column);
    is_fitted[j] = true;
    if (j == 0) continue;
    if (const int side = single_outcome(request, design, j); side != 0)
      direction[j] = side * std::copysign(1 / model.scales[j], design.information(j, 0));
  }
  // A reference level is the constant less the other levels.
  Index end = layout.first_level();
  for (Index f = 0; f < length(layout.levels); ++f) {
    const Index first = end;
    end += layout.levels[f];
    Indices references;
    for (Index j = first; j < end; ++j)
      if (!is_fitted[j] && design.information(j, j) > 0) references.push_back(j);
    if (references.size() != 1 || layout.has_slopes[f] || !is_fitted[0]) continue;
    const int side = single_outcome(request, design, references[0]);
    direction[0] += side;
    for (Index j = first; j < end; ++j)
      if (is_fitted[j]) direction[j] -= side;
  }
  if (model.largest_term(direction) == 0) return std::nullopt;
  return verify(model, Vector(layout.size()), {std::move(direction), 1e-9});
}

void mark_unidentified(const Model& model, const Derivatives& sums, const Dependence& dependence,
                       std::vector<bool>& marks, double negligible) {
  const Layout& layout = model.layout;
  const Index cells = layout.cells;
  const auto norm = [&](Index k) {
    return std::sqrt(k < cells ? sums.cells_by_columns(k, 0) : sums.information(k - cells, k - cells));
  };
  Vector v = dependence.null_vector;
  double size = 0, shift = 0;
  for (Index k = 0; k < length(v); ++k) size = std::max(size, std::abs(v[k]) * norm(k));
  const double noise = negligible * size;
  for (Index k = cells + 1; k < length(v); ++k) {
    if (k != cells + dependence.column && std::abs(v[k]) * norm(k) <= noise) v[k] = 0;
    if (v[k] != 0) marks[k] = true;
    if (k - cells <= layout.numeric) shift += std::abs(v[k] * model.pass.basis.centre[k - cells - 1]);
  }
  v = model.uncentred(std::move(v));
  for (Index k = 0; k < std::max(cells, Index{1}); ++k)
    if (std::abs(v[k]) > 1e-13 * shift && (std::abs(v[k]) * norm(k) > noise || norm(k) == 0)) marks[k] = true;
}

std::optional<HalfSpace> pure_cells(const Layout& layout, const Totals& totals) {
  std::optional<HalfSpace> rows;
  for (Index c = 0; c < layout.cells; ++c) {
    const bool has_events = totals.cell_outcomes(c, 0) > 0;
    const bool has_non_events = totals.cell_outcomes(c, 1) > 0;
    if (has_events == has_non_events) continue;
    if (!rows) rows = HalfSpace{Vector(layout.size()), 0.5};
    rows->direction[c] = has_events ? 1 : -1;
  }
  return rows;
}

Vector shift_to_limit(const Model& model, const Vector& coefficients) {
  constexpr double kSaturated = 40;  // exp(-40) is below the precision of a probability
  Vector limit_shift(model.layout.size());
  Model earlier = plain_copy(model);
  // A direction is flat on the rows that later ones separate, so the earlier can be set last.
  while (!earlier.pass.excluded.empty()) {
    const HalfSpace rows = std::move(earlier.pass.excluded.back());
    earlier.pass.excluded.pop_back();
    const double least =
        earlier.run(passes::Extremes{plus_scaled(model.centred(coefficients), 1, limit_shift), rows})
            .least_inside;
    add_scaled(limit_shift, kSaturated + std::max(-least, 0.0), rows.direction);
  }
  return limit_shift;
}

}  // namespace fastlogit
