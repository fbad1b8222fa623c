// The state of a fit: which rows and columns take part, the basis they are seen in, and the objective.
#pragma once

#include "algebra/normal_equations.hpp"
#include "fit/objective/likelihood.hpp"
#include "fit/objective/nuisance.hpp"
#include "fit/objective/penalty.hpp"
#include "fit/options.hpp"
#include "pass/kinds/totals.hpp"
#include "pass/source.hpp"

namespace fastlogit {

// The objective at some coefficients. The sums include any penalty.
struct Point {
  Vector coefficients;
  Derivatives sums;
  // Under an l1 penalty, the gradient without that term. The sums then hold the subgradient of least norm.
  Vector smooth_gradient{};
};

// Three sets of coefficients describe one linear predictor: the user's; the centred ones; and the working
// ones, in which a derived column stands in for each column that is nearly a combination of others.
class Model {
 public:
  Model(Source& source, const Options& options, Vector centre);
  // With the numeric columns centred at typical values, if the model has a constant.
  Model(Source& source, const Options& options);
  // The same model on other rows, each of which counts `row_weight` times.
  Model(const Model& model, Source& rows, double row_weight);

  const Likelihood& likelihood() const { return likelihood_; }
  const Penalty& penalty() const { return *penalty_; }
  const Nuisance& nuisance() const { return nuisance_; }
  // Whether there is an intercept, or effects that take its place.
  bool has_constant() const { return options.has_intercept() || nuisance_.has_cells(); }

  Index size() const { return layout.size() + length(pass.basis.derived); }
  // The column that a working column is, or stands in for.
  Index origin(Index column) const {
    return column < layout.columns() ? column : origins_[column - layout.columns()];
  }

  // Runs whatever `pass` has been asked, over the rows that are not excluded.
  Answers run_pass();
  // The same, where every request is answered by derivatives.
  std::vector<Derivatives> run_derivatives();
  template <class Kind>
  typename Kind::Sums run(Kind request) {
    pass.ask(std::move(request));
    return std::move(unbox<typename Kind::Sums>(*run_pass()[0]));
  }
  Totals totals() { return run(passes::Count{}); }

  // The penalised deviance and its derivatives.
  Point evaluate(Vector coefficients, bool with_information);
  // The unpenalised likelihood at many points, in one pass.
  std::vector<Derivatives> likelihoods(const std::vector<Vector>& points, bool with_information);

  // Pivots below these have lost too many digits to X'WX's squaring of the condition number.
  Vector pivot_floors(const Derivatives& sums, double tolerance = 1) const {
    return pivot_floors(sums, columns, tolerance);
  }
  Vector pivot_floors(const Derivatives& sums, const Indices& chosen, double tolerance = 1) const;
  // Replaces each column that the equations set aside, except those marked, by its residual on the others.
  // `coefficients`, if not empty, is rewritten to give the same linear predictor.
  void residualise(const NormalEquations& equations, Vector& coefficients,
                   const std::vector<bool>& except = {});

  Vector centred(const Vector& working) const;
  Vector uncentred(Vector centred) const;
  Vector centred_from_user(Vector user) const;
  // The vector a for which a'b, with b the working coefficients, is coefficient k in the user's units.
  Vector functional(Index k) const;
  // Puts derived columns back as they were.
  void forget_derived();

  // Tells the user of an iteration, if they asked.
  void report(int iteration, const Point& point, double step_size, double decrement) const;

  void measure_scales(const Derivatives& design);
  // What a coefficient is multiplied by to give a typical term of the linear predictor.
  double unit(Index k) const { return k < layout.cells ? 1 : scales[k - layout.cells]; }
  // The largest change that a step makes to a term of the linear predictor, relative to that term if it is
  // above 1. Units and centring do not affect it. Coefficients before `first` are passed over.
  double step_size(const Vector& step, const Vector& coefficients, Index first = 0) const;
  double largest_term(const Vector& coefficients) const;

  Source& source;
  const Options& options;
  const Layout& layout;
  const std::vector<bool> indicators;
  Pass pass;        // holds the basis and the rows excluded
  Indices columns;  // working columns in use, by priority
  Vector scales;    // the spread of each column; 1 for an indicator
  // Whether a point has all of X'WX, or only its diagonal.
  bool forms_matrix = true;
  // The diagonal at an earlier point, which is reused once the weights have nearly stopped changing.
  std::optional<Derivatives> settled_diagonal;
  // The mean sampling weight, by which penalties and corrections are scaled so that the weights' units do not
  // matter.
  double mean_weight = 1;

 private:
  // Shared with the model's copies.
  struct Shared {
    std::optional<Absorption> absorption;
    Index passes = 0;
  };

  const Likelihood& likelihood_;
  std::shared_ptr<const Penalty> penalty_;
  const Nuisance& nuisance_;
  std::shared_ptr<Shared> shared_;
  Indices origins_;
  double row_weight_ = 1;
};

}  // namespace fastlogit
