#include "fit/rank.hpp"

#include "pass/kinds/support.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr int kMostRounds = 12;
// How far a pivot may be wrong, as a share of its column's sum of squares.
constexpr double kPivotDoubt = 1e-9;

void check_representable(const Derivatives& sums, const Indices& columns) {
  const Matrix& h = sums.information;
  bool usable = true;
  for (Index j = 0; j < h.rows; ++j) usable &= std::isfinite(h(j, j));
  for (double g : sums.gradient) usable &= std::isfinite(g);
  for (Index j : columns)  // a column so small that its squares underflow
    usable &= h(j, j) > 1e-280 ||
              (h(j, j) == 0 && h(j, 0) == 0 && sums.gradient[sums.cells_by_columns.rows + j] == 0);
  if (!usable)
    throw BadValues(
        "the predictors or the offset hold values that are not finite, or too large or small to square");
}

// The sum of squares up to which the residual `combination` of a column counts as nothing: a share of the
// column's spread, or what rounding the data to float64 could have left of an exact combination.
double alias_limit(const Model& model, const Derivatives& sums, Index column, const Vector& combination,
                   double tolerance, const Vector& own_shares) {
  const Matrix& h = sums.information;
  const Layout& layout = model.layout;
  const double spread = h(0, 0) > 0 ? h(column, column) - h(column, 0) * (h(column, 0) / h(0, 0)) : 0;
  double size = 0, cells = 0, share = 1;
  for (Index j = 0; j < layout.columns(); ++j) {
    const double centre = j >= 1 && j <= layout.numeric ? model.pass.basis.centre[j - 1] : 0;
    size += std::abs(combination[layout.cells + j]) *
            (std::sqrt(h(j, j)) + std::abs(centre) * std::sqrt(h(0, 0)));
    // A product x z is nearly a multiple of z if x has a large mean, so its tolerance shrinks by the share
    // that centring x would leave.
    if (std::abs(combination[layout.cells + j]) * std::sqrt(h(j, j)) > 1e-3 * std::sqrt(spread))
      share = std::min(share, own_shares[j]);
  }
  for (Index c = 0; c < layout.cells; ++c)
    cells += combination[c] * combination[c] * sums.cells_by_columns(c, 0);
  const double rounding = kEpsilon * (size + std::sqrt(cells));
  return std::max(tolerance * tolerance * share * share * spread, rounding * rounding);
}

// A rough solve is enough to show full rank if the absorbed factors leave a clear share of every column
// unexplained.
bool is_clearly_of_full_rank(const Model& model, const Derivatives& sums, Vector floors) {
  constexpr double kClearShare = 0.02, kTolerance = 1e-6;
  for (Index k = 0; k < length(floors); ++k)
    floors[k] = std::max(floors[k], kClearShare * sums.information(model.columns[k], model.columns[k]));
  return NormalEquations(sums, model.columns, floors, {}, kTolerance).all_kept();
}

// The weight of an aliased column's null vector in Rank::null_direction. `unexplained` is the sum of squares
// of its residual on the other columns.
double weight_of_null_vector(const Model& model, const Derivatives& sums, Index column, double unexplained) {
  // Square roots of different numbers are seldom in a simple ratio, as a design's columns often are.
  const double irregular = 1 + std::fmod(std::sqrt(1009.5 + 7919.0 * static_cast<double>(column)), 1.0);
  if (model.indicators[column]) return irregular;
  const double weight = sums.total_weight() > 0 ? sums.total_weight() : 1;
  const bool is_numeric = column >= 1 && column <= model.layout.numeric;
  const double centre = is_numeric ? model.pass.basis.centre[column - 1] : 0;
  const double size = std::max({std::sqrt(sums.information(column, column) / weight),
                                std::sqrt(unexplained / weight) / kAliasTolerance, 1e-6 * std::abs(centre)});
  return irregular / (size > 0 ? size : 1e-12);  // a column of zeros shows nothing of its units
}

// The weighted sum of the null vectors of columns that the equations have set aside, in centred coefficients.
Vector combine_null_vectors(const Model& model, const Derivatives& sums, const NormalEquations& equations,
                            const Vector& weights) {
  const Layout& layout = model.layout;
  Vector combination = weights;
  if (sums.absorption) {  // several absorbed factors are solved only for single columns
    for (Index k = 0; k < length(model.columns); ++k)
      if (const double weight = weights[layout.cells + model.columns[k]]; weight != 0)
        add_scaled(combination, -weight, equations.regression(k));
  } else {
    add_scaled(combination, -1, equations.solve(multiply(sums, weights)));
  }
  combination = model.centred(combination);
  // What is only rounding becomes 0, so that the columns which take no part are known exactly.
  const double total = sums.total_weight() > 0 ? sums.total_weight() : 1;
  for (Index k = 0; k < layout.size(); ++k) {
    const Index j = k - layout.cells;
    const double size = j <= 0 || model.indicators[j] ? 1 : std::sqrt(sums.information(j, j) / total);
    if (size > 0 && std::abs(combination[k]) * size < kAliasTolerance) combination[k] = 0;
  }
  return combination;
}

// `read` gives X'WX in the model's current basis.
Rank reveal(Model& model, const std::function<Derivatives()>& read, double tolerance, Vector& coefficients,
            Index null_vectors) {
  const Layout& layout = model.layout;
  Rank rank;
  Vector own_shares;  // found when first needed
  for (int round = 0;; ++round) {
    rank.sums = read();
    Derivatives& sums = rank.sums;

    const Index n = length(model.columns);
    Vector floors = model.pivot_floors(sums), limits(n);
    for (Index k = 0; k < n; ++k) {
      const Index j = model.columns[k];
      if (j < layout.columns()) continue;
      if (own_shares.empty()) own_shares = model.source.fractions_left_by_centring();
      limits[k] = alias_limit(model, sums, model.origin(j), model.pass.basis.derived[j - layout.columns()],
                              tolerance, own_shares);
      floors[k] = std::max(floors[k], limits[k]);
    }
    if (sums.absorption && is_clearly_of_full_rank(model, sums, floors)) return rank;
    const NormalEquations equations(sums, model.columns, floors);
    Index weak = 0;
    for (Index k = 0; k < n; ++k)
      weak += !equations.kept(k) && sums.information(model.columns[k], model.columns[k]) > 0;

    std::vector<bool> aliased(n);
    Vector null_weights;
    bool settled = true;
    for (Index k = 0; k < n; ++k) {
      if (equations.kept(k)) continue;
      poll_interrupt();
      const Index j = model.columns[k];
      const double squares = sums.information(j, j), own = equations.unexplained(k);
      // Nested factors alias indicators by the hundred. The residual of an indicator is either 0 or as large
      // as a whole row, so a pivot at the level of rounding needs no second pass.
      const bool nested = weak > 32 && j < layout.columns() && model.indicators[j] && own <= 1e-11 * squares;
      aliased[k] = nested || std::max(own, kPivotDoubt * squares) <= limits[k] || round == kMostRounds;
      settled &= aliased[k];
      if (!aliased[k]) continue;
      rank.dependences.push_back({model.origin(j), {}});
      null_weights.resize(model.size());
      null_weights[layout.cells + j] = weight_of_null_vector(model, sums, model.origin(j), own);
      const bool wants_null_vector = length(rank.dependences) <= null_vectors;
      if (!wants_null_vector && coefficients.empty()) continue;
      Vector combination = equations.regression(k);
      combination[layout.cells + j] = -1;
      if (!coefficients.empty()) add_scaled(coefficients, coefficients[layout.cells + j], combination);
      scale(combination, -1);
      if (wants_null_vector) rank.dependences.back().null_vector = model.centred(combination);
    }
    if (!null_weights.empty())
      add_direction(rank.null_direction, combine_null_vectors(model, sums, equations, null_weights));
    if (!settled) model.residualise(equations, coefficients, aliased);
    Indices kept;
    for (Index k = 0; k < n; ++k)
      if (!aliased[k]) kept.push_back(model.columns[k]);
    model.columns = std::move(kept);
    if (settled) return rank;
  }
}

}  // namespace

Rank reveal_rank(Model& model, passes::Design request, double tolerance, Vector& coefficients,
                 Index null_vectors) {
  bool is_checked = false;
  const auto read = [&] {
    request.coefficients.resize(model.size());
    Derivatives sums = model.run(request);
    if (!is_checked) check_representable(sums, model.columns);
    is_checked = true;
    model.penalty().add_quadratic(model, request.coefficients, sums);
    return sums;
  };
  return reveal(model, read, tolerance, coefficients, null_vectors);
}

Rank reveal_support(Model& model, double tolerance, Vector& coefficients, Index null_vectors) {
  bool is_checked = false;
  const auto read = [&] {
    Derivatives sums = model.run(passes::Support{});
    if (!is_checked) check_representable(sums, model.columns);
    is_checked = true;
    return sums;
  };
  return reveal(model, read, tolerance, coefficients, null_vectors);
}

}  // namespace fastlogit
