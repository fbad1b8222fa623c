#include "fit/many/candidates.hpp"

#include "fit/solvers/quasi_newton.hpp"
#include "pass/kinds/likelihood.hpp"

namespace fastlogit {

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

  struct Contender {
    Index number;
    NormalEquations seed;
    QuasiNewton search;
  };
  std::vector<std::unique_ptr<Contender>> running;
  for (Index k = 0; k < length(candidates); ++k) {
    for (Index j : candidates[k]) require(j >= 0 && j < layout.columns(), "a column is out of range");
    model.columns = candidates[k];
    NormalEquations seed(here.sums, model.columns, model.pivot_floors(here.sums));
    if (!seed.all_kept()) continue;
    QuasiNewton search(seed.solve(target));
    running.emplace_back(new Contender{k, std::move(seed), std::move(search)});
  }

  Vector deviances(candidates.size(), kNaN);
  for (int pass = 0; pass < kMostPasses && !running.empty(); ++pass) {
    for (const auto& contender : running) model.pass.ask(passes::Likelihood{contender->search.trial, false});
    const Answers answers = model.run_pass();
    for (Index k = 0; k < length(running); ++k) {
      QuasiNewton& search = running[k]->search;
      if (!search.observe(std::move(unbox<Derivatives>(*answers[k])), running[k]->seed)) continue;
      if (!(search.decrement() <= 1e-11 * search.best.sums.deviance &&
            model.step_size(search.step, search.trial) <= 1e-4))
        continue;
      deviances[running[k]->number] = search.best.sums.deviance - search.decrement();
      running[k].reset();
    }
    running.erase(std::remove(running.begin(), running.end(), nullptr), running.end());
  }
  return deviances;
}

}  // namespace fastlogit
