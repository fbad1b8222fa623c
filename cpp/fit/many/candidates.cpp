#include "fit/many/candidates.hpp"

#include "fit/solvers/quasi_newton.hpp"
#include "fit/solvers/shared_passes.hpp"
#include "pass/kinds/likelihood.hpp"

namespace fastlogit {
namespace {

// The quasi-Newton fit of one candidate model.
struct Contender {
  const Model& model;
  NormalEquations seed;
  QuasiNewton search;
  double& deviance;  // NaN until the fit has converged

  bool is_running() const { return std::isnan(deviance); }

  void observe(Derivatives sums) {
    if (!search.observe(std::move(sums), seed)) return;
    if (search.decrement() <= 1e-11 * search.best.sums.deviance &&
        model.step_size(search.step, search.trial) <= 1e-4)
      deviance = search.best.sums.deviance - search.decrement();
  }
};

}  // namespace

Vector candidate_deviances(Source& source, const Options& options, const Vector& current,
                           const std::vector<Indices>& candidates) {
  constexpr int kMostPasses = 25;
  const Layout& layout = source.layout;
  Model model(source, options);
  require(!model.nuisance().has_cells() && length(current) == layout.size(),
          "the coefficients do not fit the model");
  const Point here = model.evaluate(model.centred_from_user(current), true);
  model.measure_scales(here.sums);
  // Every candidate starts at its own optimum of the quadratic approximation here.
  const Vector target = plus_scaled(multiply(here.sums, here.coefficients), 1, here.sums.gradient);

  Vector deviances(candidates.size(), kNaN);
  std::vector<std::unique_ptr<Contender>> contenders;
  std::vector<Contender*> all;
  for (Index k = 0; k < length(candidates); ++k) {
    for (Index j : candidates[k]) require(j >= 0 && j < layout.columns(), "a column is out of range");
    model.columns = candidates[k];
    NormalEquations seed(here.sums, model.columns, model.pivot_floors(here.sums));
    if (!seed.all_kept()) continue;
    QuasiNewton search(seed.solve(target));
    contenders.emplace_back(new Contender{model, std::move(seed), std::move(search), deviances[k]});
    all.push_back(contenders.back().get());
  }
  run_in_shared_passes(std::move(all), kMostPasses, [&](const std::vector<Contender*>& running) {
    for (const Contender* each : running) model.pass.ask(passes::Likelihood{each->search.trial, false});
    return model.run_derivatives();
  });
  return deviances;
}

}  // namespace fastlogit
