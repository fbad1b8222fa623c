#include "fit/objective/likelihood.hpp"

#include "fit/inference/null_model.hpp"
#include "fit/starts/start.hpp"
#include "pass/kinds/conditional.hpp"
#include "pass/kinds/curvature.hpp"
#include "pass/kinds/likelihood.hpp"
#include "pass/kinds/squared_scores.hpp"

namespace fastlogit {
namespace {

// The binomial likelihood, in which a row adds y eta - log(1 + exp(eta)) for each of its trials.
class IndependentRows final : public Likelihood {
 public:
  void check(const Options&) const override {}

  Derivatives evaluate(Model& model, const Vector& coefficients, bool with_information) const override {
    if (with_information && !model.forms_matrix && !model.settled_diagonal)
      return model.run(passes::Diagonal{coefficients});
    return model.run(passes::Likelihood{coefficients, with_information && model.forms_matrix});
  }

  Point start(Model& model, const passes::Design& request, const Derivatives& design) const override {
    return regression_start(model, request, design);
  }

  double null_deviance(const Model& model, const Totals& totals) const override {
    return binomial_null_deviance(model, totals);
  }

  Derivatives squared_scores(Model& model, const Vector& coefficients,
                             const NormalEquations& bread) const override {
    const Options& options = model.options;
    // HC2 divides each squared score by 1 - leverage, and HC3 by the square of that.
    const int power = std::max(options.hc.value_or(0) - 1, 0);
    return model.run(passes::SquaredScores{coefficients,
                                           {options.sampling_weights, options.hc.has_value()},
                                           power,
                                           power > 0 ? bread.inverse() : Covariance()});
  }

  double independent_units(const Totals& totals, bool sampling_weights) const override {
    return sampling_weights ? totals.trials : totals.weight();
  }

  bool is_sum_over_rows() const override { return true; }
  bool identifies_intercept() const override { return true; }
};

// The likelihood of each stratum's outcomes given its number of events, from which the stratum's own
// intercept cancels.
class ConditionalOnStrata final : public Likelihood {
 public:
  void check(const Options& options) const override {
    require(!options.firth && !options.gradient_descent && !options.has_intercept(),
            "strata take no intercept, no Firth's penalty and no descent");
    require(options.hc.value_or(0) == 0, "strata give no leverages");
  }

  Derivatives evaluate(Model& model, const Vector& coefficients, bool with_information) const override {
    if (with_information) return model.run(passes::Conditional{coefficients});
    return model.run(passes::Likelihood{coefficients, false});
  }

  // A regression of single rows ignores the strata, so the fit starts with every slope at 0.
  Point start(Model& model, const passes::Design& request, const Derivatives&) const override {
    Vector coefficients = request.coefficients;
    coefficients.resize(model.size());
    return model.evaluate(std::move(coefficients), true);
  }

  double null_deviance(const Model& model, const Totals&) const override {
    Model all_rows(model.source, model.options, model.pass.basis.centre);
    return evaluate(all_rows, Vector(model.layout.size()), false).deviance;
  }

  Derivatives squared_scores(Model& model, const Vector& coefficients,
                             const NormalEquations&) const override {
    using passes::Conditional;
    const auto kind =
        model.options.sampling_weights ? Conditional::squared_sampled_scores : Conditional::squared_scores;
    return model.run(Conditional{coefficients, kind});
  }

  double independent_units(const Totals& totals, bool sampling_weights) const override {
    return sampling_weights ? totals.strata : totals.weight_of_strata;
  }

  bool is_sum_over_rows() const override { return false; }
  bool identifies_intercept() const override { return false; }
};

}  // namespace

const Likelihood& choose_likelihood(const Layout& layout) {
  static const IndependentRows independent_rows;
  static const ConditionalOnStrata conditional_on_strata;
  if (layout.has_strata) return conditional_on_strata;
  return independent_rows;
}

}  // namespace fastlogit
