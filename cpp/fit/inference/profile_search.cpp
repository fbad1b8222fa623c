#include "fit/inference/profile_search.hpp"

#include "fit/solvers/quasi_newton.hpp"
#include "fit/solvers/shared_passes.hpp"
#include "pass/kinds/likelihood.hpp"

namespace fastlogit {
namespace {

class ProfileSearch {
 public:
  enum State { searching, settled, failed };

  ProfileSearch(const ProfileQuery& asked, const Model& model, const Point& optimum,
                const NormalEquations& seed)
      : query_(asked),
        functional_(model.functional(asked.place)),
        seed_(seed),
        estimate_(dot(functional_, optimum.coefficients)),
        least_(optimum.sums.deviance) {
    const Vector along = seed.solve(functional_);
    const double variance = dot(functional_, along);
    const double change = asked.z == 0 ? -estimate_ : asked.z * std::sqrt(variance);
    trial = plus_scaled(optimum.coefficients, change / variance, along);
  }

  bool is_running() const { return state == searching; }

  // Takes the sums at `trial`, and moves it on.
  void observe(Derivatives sums) {
    Point here{trial, std::move(sums)};
    here.sums.information = {};
    here.sums.cells_by_columns = {};
    here.sums.factorised.reset();
    if (!last_.coefficients.empty()) secants_.add(last_, here);
    const Vector& gradient = here.sums.gradient;
    Vector along = secants_.step(seed_, functional_), step = secants_.step(seed_, gradient);
    scale(along, 1 / dot(functional_, along));
    add_scaled(step, -dot(functional_, step), along);
    const double decrement = dot(gradient, step), rise = here.sums.deviance - decrement - least_;
    const double value = dot(functional_, trial), distance = value - estimate_, z = query_.z;

    double change = -value;
    bool is_near = true;
    if (z != 0) {  // Newton's step on the root of the rise, which is nearly straight
      const double root = std::sqrt(std::max(rise, 0.0)), slope = -dot(gradient, along) * distance / root;
      const double growth = root > 0 && slope > 0 ? (std::abs(z) - root) / slope : -0.5;
      change = std::clamp(growth, -0.7, 1.0) * distance;
      is_near = std::abs(growth) < kNear;
    }
    // The decrement is only an estimate of what is left. It is a good one if it has just shrunk fast.
    const double scale = std::max(rise, 1.0);
    const bool others_are_fitted =
        decrement <= kNegligibleDecrement * scale || (rise > kNoChance && decrement <= 1e-3 * rise) ||
        (decrement <= kSmallDecrement * scale && decrement <= kFastRate * last_decrement_);
    if (!std::isfinite(rise + change)) {
      state = failed;
    } else if (is_near && others_are_fitted) {
      state = settled;
    }
    found_ = z == 0 ? std::max(rise, 0.0) : value + change;
    trial = plus_scaled(plus_scaled(std::move(trial), 1, step), change, along);
    last_ = std::move(here);
    last_decrement_ = decrement;
  }

  // The next sums will be of a slightly different function.
  void resume() {
    if (state != failed) state = searching;
    last_ = {};
    last_decrement_ = 1;
  }

  void report() const {
    if (state == settled) *query_.answer = found_;
  }

  Vector trial;
  State state = searching;

 private:
  static constexpr double kNear = 2e-4;  // of the distance; Newton's step leaves about the square of it
  static constexpr double kNegligibleDecrement = 1e-11, kSmallDecrement = 1e-7, kFastRate = 1e-2;
  static constexpr double kNoChance = 1600;  // a statistic whose p-value underflows

  const ProfileQuery& query_;
  const Vector functional_;
  const NormalEquations& seed_;
  const double estimate_, least_;
  Secants secants_;
  Point last_;
  double last_decrement_ = 0, found_ = kNaN;
};

using Evaluate = std::function<std::vector<Derivatives>(const std::vector<Vector>&)>;

void advance(std::vector<ProfileSearch>& searches, const Evaluate& evaluate, int most_passes) {
  std::vector<ProfileSearch*> all;
  for (ProfileSearch& search : searches) all.push_back(&search);
  run_in_shared_passes(std::move(all), most_passes, [&](const std::vector<ProfileSearch*>& running) {
    std::vector<Vector> trials;
    for (const ProfileSearch* search : running) trials.push_back(search->trial);
    return evaluate(trials);
  });
}

// Firth's penalty is far more expensive than the likelihood, and on large data nearly linear. Its tangent at
// the optimum gets the searches most of the way.
Evaluate with_penalty_as_tangent(Model& model, const Point& optimum) {
  const Derivatives plain = model.run(passes::Likelihood{optimum.coefficients, false});
  return [&model, &optimum, height = optimum.sums.deviance - plain.deviance,
          slope = plus_scaled(optimum.sums.gradient, -1, plain.gradient)](const std::vector<Vector>& trials) {
    std::vector<Derivatives> sums = model.likelihoods(trials, false);
    for (Index k = 0; k < length(trials); ++k) {
      sums[k].deviance += height - 2 * dot(slope, plus_scaled(trials[k], -1, optimum.coefficients));
      add_scaled(sums[k].gradient, 1, slope);
    }
    return sums;
  };
}

}  // namespace

void search_profiles_together(Model& model, const Point& optimum, const std::vector<ProfileQuery>& queries) {
  constexpr int kMostPasses = 30, kMostRoughPasses = 6;
  constexpr double kRoom = 1 << 22;  // doubles in one pass's sums
  if (queries.empty()) return;
  const NormalEquations seed(optimum.sums, model.columns, Vector(model.columns.size()));
  if (!seed.all_kept()) return;
  const bool penalty_reads_rows = model.penalty().depends_on_rows();
  const double each = model.size() * (penalty_reads_rows ? 4.0 * model.layout.columns() : 8);
  const auto batch = static_cast<Index>(std::clamp(kRoom / each, 1.0, 1024.0));
  const bool starts_roughly = penalty_reads_rows && !model.source.passes_are_expensive();
  const Evaluate rough = starts_roughly ? with_penalty_as_tangent(model, optimum) : nullptr;
  const Evaluate exact = [&](const std::vector<Vector>& trials) {
    return model.penalty().evaluate_for_profile(model, trials);
  };
  for (Index first = 0; first < length(queries); first += batch) {
    std::vector<ProfileSearch> searches;
    for (Index k = first; k < std::min(first + batch, length(queries)); ++k)
      searches.emplace_back(queries[k], model, optimum, seed);
    if (starts_roughly) {
      advance(searches, rough, kMostRoughPasses);
      for (ProfileSearch& search : searches) search.resume();
    }
    advance(searches, exact, kMostPasses);
    for (const ProfileSearch& search : searches) search.report();
  }
}

}  // namespace fastlogit
