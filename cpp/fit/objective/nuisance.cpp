#include "fit/objective/nuisance.hpp"

#include "fit/estimate.hpp"
#include "fit/inference/sandwich.hpp"

namespace fastlogit {

Meat Nuisance::meat(Model& model, const Vector& coefficients, const NormalEquations& bread,
                    const Matrix& cell_means) const {
  return meat_with_cell_means(model, coefficients, bread, cell_means);
}

namespace {

// An intercept for each combination of some factors' levels. Their block of X'WX is diagonal.
class CubeEffects final : public Nuisance {
 public:
  void check(const Options& options) const override {
    require(!options.has_intercept(), "a cube takes no intercept");
  }
  bool has_cells() const override { return true; }
  Vector cell_reciprocals(const Derivatives& information) const override {
    return reciprocals_of_cell_weights(information);
  }
};

// An effect for each level of one or more factors, which are fitted only to be controlled for.
class AbsorbedEffects final : public Nuisance {
 public:
  void check(const Options& options) const override {
    require(!options.firth && !options.gradient_descent && !options.has_intercept(),
            "absorbed factors take no intercept, no Firth's penalty and no descent");
    require(options.hc.value_or(0) <= 1, "absorbed factors give no leverages");
  }
  bool has_cells() const override { return true; }
  Index hidden_cells(const Layout& layout) const override { return layout.cells; }
  bool has_errors_for_all() const override { return false; }

  Covariance inverse(const NormalEquations& information) const override {
    return {information.inverse_for_columns(), {}, {}};
  }
  Matrix cell_means(const NormalEquations&) const override { return {}; }
  Meat meat(Model& model, const Vector& coefficients, const NormalEquations& bread,
            const Matrix&) const override {
    return meat_beside_absorbed_factors(model, coefficients, bread);
  }
  void report(Estimate& estimate, const Layout& layout) const override { set_cells_apart(estimate, layout); }
};

}  // namespace

const Nuisance& choose_nuisance(const Layout& layout, const Options& options) {
  static const Nuisance none;
  static const CubeEffects cube;
  static const AbsorbedEffects absorbed;
  if (layout.cells == 0) return none;
  if (options.absorbs) return absorbed;
  return cube;
}

}  // namespace fastlogit
