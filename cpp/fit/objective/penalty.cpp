#include "fit/objective/penalty.hpp"

#include "algebra/lasso.hpp"
#include "fit/starts/start.hpp"
#include "pass/kinds/firth.hpp"
#include "pass/kinds/likelihood.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

Point Penalty::evaluate(Model& model, Vector coefficients, bool with_information) const {
  Derivatives sums = model.likelihood().evaluate(model, coefficients, with_information);
  add_quadratic(model, coefficients, sums);
  return {std::move(coefficients), std::move(sums)};
}

std::vector<Derivatives> Penalty::evaluate_for_profile(Model& model,
                                                       const std::vector<Vector>& points) const {
  return model.likelihoods(points, false);
}

namespace {

// Adds l2 sum b^2 to the deviance. The penalties that extend this one may have an l2 of 0.
class Ridge : public Penalty {
 public:
  explicit Ridge(double l2) : l2_(l2) {}

  // A derived column is a combination of the others, so the chain rule gives it a share of their penalty.
  void add_quadratic(const Model& model, const Vector& coefficients, Derivatives& sums) const override {
    if (l2_ == 0) return;
    const Index cells = model.layout.cells, n = model.layout.columns();
    const auto& derived = model.pass.basis.derived;
    const Vector converted = derived.empty() ? Vector() : model.centred(coefficients);
    const Vector& b = derived.empty() ? coefficients : converted;
    const auto slopes = [&](const Vector& v) { return v.data() + cells + 1; };
    sums.deviance +=
        l2_ * sum_over_ranges(n - 1, 3 * kFetch, model.source.threads, [&](Index first, Index last) {
          add_scaled(sums.gradient.data() + cells + 1 + first, -l2_, slopes(b) + first, last - first);
          return dot(slopes(b) + first, slopes(b) + first, last - first);
        });
    for (Index k = 0; k < length(derived); ++k)
      sums.gradient[cells + n + k] -= l2_ * dot(slopes(derived[k]), slopes(b), n - 1);
    for (Index k = cells + 1; k < length(sums.diagonal); ++k) sums.diagonal[k] += l2_;
    Matrix& h = sums.information;
    if (h.rows == 0) return;
    for (Index j = 1; j < n; ++j) h(j, j) += l2_;
    for (Index k = 0; k < length(derived); ++k) {
      for (Index j = 1; j < n; ++j) {
        h(n + k, j) += l2_ * derived[k][cells + j];
        h(j, n + k) = h(n + k, j);
      }
      for (Index l = 0; l < length(derived); ++l)
        h(n + k, n + l) += l2_ * dot(slopes(derived[k]), slopes(derived[l]), n - 1);
    }
  }

  double finish(Model& model, const Vector& estimate, Derivatives& sums) const override {
    return sums.deviance - quadratic(model, estimate);
  }

  double l2() const override { return l2_; }
  bool keeps_slopes_finite() const override { return true; }

 private:
  double quadratic(const Model& model, const Vector& coefficients) const {
    if (l2_ == 0) return 0;
    const Vector b = model.centred(coefficients);
    const double* slopes = b.data() + model.layout.cells + 1;
    return l2_ * dot(slopes, slopes, model.layout.columns() - 1);
  }

  const double l2_;
};

// Adds 2 l1 sum |b| to the ridge (Zou and Hastie, 2005). With an l2 of 0 it is the lasso.
class ElasticNet final : public Ridge {
 public:
  ElasticNet(double l1, double l2) : Ridge(l2), l1_(l1) {}

  void check(const Options& options) const override {
    require(options.errors == Errors::none && !options.firth && !options.gradient_descent,
            "l1 gives no errors, and takes neither Firth's penalty nor a descent");
  }

  Point evaluate(Model& model, Vector coefficients, bool with_information) const override {
    Point point = Ridge::evaluate(model, std::move(coefficients), with_information);
    point.smooth_gradient = point.sums.gradient;
    point.sums.deviance += absolute(model.layout, point.coefficients);
    for (Index k = model.layout.cells + 1; k < model.layout.size(); ++k)
      point.sums.gradient[k] = kkt_residual(point.smooth_gradient[k], point.coefficients[k], l1_);
    return point;
  }

  double finish(Model& model, const Vector& estimate, Derivatives& sums) const override {
    return Ridge::finish(model, estimate, sums) - absolute(model.layout, estimate);
  }

  Index count_zeros(const Model& model, const Vector& estimate) const override {
    const auto is_zero_slope = [&](Index j) { return j > 0 && estimate[model.layout.cells + j] == 0; };
    return std::count_if(model.columns.begin(), model.columns.end(), is_zero_slope);
  }

  double l1() const override { return l1_; }
  bool is_smooth() const override { return false; }

 private:
  double absolute(const Layout& layout, const Vector& coefficients) const {
    double sum = 0;
    for (Index k = layout.cells + 1; k < layout.size(); ++k) sum += std::abs(coefficients[k]);
    return 2 * l1_ * sum;
  }

  const double l1_;
};

// Subtracts log det(X'WX) from the deviance (Firth, 1993), beside any ridge.
class FirthPenalty final : public Ridge {
 public:
  using Ridge::Ridge;

  Point evaluate(Model& model, Vector coefficients, bool) const override {
    Derivatives sums = std::move(evaluate_for_profile(model, {coefficients})[0]);
    add_quadratic(model, coefficients, sums);
    return {std::move(coefficients), std::move(sums)};
  }

  // The gradient needs each row's leverage, so a first pass finds X'WX and a second uses its inverse.
  std::vector<Derivatives> evaluate_for_profile(Model& model,
                                                const std::vector<Vector>& points) const override {
    std::vector<Derivatives> sums = model.likelihoods(points, true);
    std::vector<std::pair<Index, double>> finite;
    for (Index k = 0; k < length(points); ++k) {
      const NormalEquations equations(sums[k], model.columns, Vector(model.columns.size()));
      const double log_determinant = equations.log_determinant();
      sums[k].deviance = kInfinity;
      if (!std::isfinite(log_determinant)) continue;
      finite.emplace_back(k, log_determinant);
      model.pass.ask(passes::Firth{points[k], equations.inverse(), model.mean_weight});
    }
    if (finite.empty()) return sums;
    std::vector<Derivatives> penalised = model.run_derivatives();
    for (Index j = 0; j < length(finite); ++j) {
      const auto [k, log_determinant] = finite[j];
      sums[k] = std::move(penalised[j]);
      sums[k].deviance -= model.mean_weight * log_determinant;
    }
    return sums;
  }

  // The deviance and the covariance are those of the ordinary likelihood at Firth's estimate.
  double finish(Model& model, const Vector& estimate, Derivatives& sums) const override {
    sums = model.run(passes::Likelihood{estimate});
    add_quadratic(model, estimate, sums);
    return Ridge::finish(model, estimate, sums);
  }

  std::vector<Vector> alternative_starts(const Model& model, const Vector& start) const override {
    return firth_starts(model, start);
  }

  bool is_convex() const override { return false; }
  bool has_exact_hessian() const override { return false; }
  bool depends_on_rows() const override { return true; }
  bool keeps_cells_finite() const override { return true; }
};

}  // namespace

std::shared_ptr<const Penalty> choose_penalty(const Options& options) {
  if (options.l1 > 0) return std::make_shared<ElasticNet>(options.l1, options.l2);
  if (options.firth) return std::make_shared<FirthPenalty>(options.l2);
  if (options.l2 > 0) return std::make_shared<Ridge>(options.l2);
  return std::make_shared<Penalty>();
}

}  // namespace fastlogit
