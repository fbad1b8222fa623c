#include "fit/inference/null_model.hpp"

#include "pass/kinds/likelihood.hpp"
#include "pass/kinds/mean.hpp"

namespace fastlogit {

double binomial_null_deviance(const Model& model, const Totals& totals) {
  constexpr int kMostPasses = 200;
  constexpr double kShortStep = 1e-4;  // from here, the parabola gives the remaining decrease exactly
  const Layout& layout = model.layout;
  const bool has_constant = model.has_constant();
  if (!layout.has_offset && !has_constant) return 2 * totals.weight() * std::log(2.0);
  if (!layout.has_offset)
    return 2 * (totals.events * std::log1p(totals.non_events / totals.events) +
                totals.non_events * std::log1p(totals.events / totals.non_events));
  Model all(model.source, model.options, model.pass.basis.centre);
  // One unknown, whose score falls steadily: Newton's steps, kept inside a bracket that only narrows.
  double intercept = 0, low = -kInfinity, high = kInfinity, reach = 4;
  for (int pass = 0;; ++pass) {
    Vector b(layout.size());
    b[layout.cells] = intercept;
    all.pass.ask(passes::Likelihood{b, false}).ask(passes::Mean{b});
    const Answers answers = all.run_pass();
    const Derivatives& sums = unbox<Derivatives>(*answers[0]);
    const double score = sums.gradient[layout.cells];
    const double step = score / unbox<passes::Mean::Sums>(*answers[1]).gradient[layout.cells];
    if (!has_constant || score == 0 || pass == kMostPasses) return sums.deviance;
    if (std::abs(step) < kShortStep) return sums.deviance - score * step;
    if (score > 0) {
      low = intercept;
    } else {
      high = intercept;
    }
    intercept += std::clamp(step, -reach, reach);
    reach *= 2;
    if (!(intercept > low && intercept < high)) intercept = (low + high) / 2;
  }
}

}  // namespace fastlogit
