// Drives the core without Python, so that sanitizers see all of it. The checks are identities.
#include <cstdio>
#include <cstdlib>
#include <random>
#include <thread>

#include "algebra/blas.hpp"
#include "data/plain_csv.hpp"
#include "data/scan.hpp"
#include "fit/many/candidates.hpp"
#include "fit/many/each.hpp"
#include "fit/many/path.hpp"
#include "kernels/kernels.hpp"
#include "pass/kinds/likelihood.hpp"
#include "pass/predict.hpp"
#include "runtime/parallel.hpp"
#include "runtime/team.hpp"

#define CHECK(condition)                                        \
  if (!(condition)) {                                           \
    std::printf("%s:%d: %s\n", __FILE__, __LINE__, #condition); \
    std::exit(1);                                               \
  }

namespace fastlogit {
namespace {

template <class T>
View view(const std::vector<T>& values, Type type, Index first = 0, Index step = 1) {
  return {reinterpret_cast<const char*>(values.data() + first), step * Index{sizeof(T)}, type};
}

// Every kind of column, in allocations of exactly their size.
struct Problem {
  Problem(Index n, Index p, unsigned seed)
      : x(n * p), y(n), weights(n), small(n), codes(n), groups(n), keep(n) {
    std::mt19937 random(seed);
    std::normal_distribution<double> normal;
    for (double& value : x) value = 5 + normal(random);
    for (Index i = 0; i < n; ++i) {
      y[i] = x[i * p] - 5 + 1.7 * normal(random) > 0;
      weights[i] = 1 + random() % 3;
      small[i] = static_cast<float>(normal(random));
      codes[i] = random() % 3;
      groups[i] = random() % 4;
      keep[i] = i % 11 != 3;
      if (!keep[i]) {
        codes[i] = -1;
        x[i * p] = kNaN;
      }
      starts.push_back(length(indices));
      for (int j = 0; j < 2; ++j)
        if (random() % 2) {
          indices.push_back(j);
          entries.push_back(normal(random));
        }
    }
    starts.push_back(length(indices));
    block.rows = n;
    for (Index j = 0; j < p; ++j) block.numeric.push_back({view(x, Type::f64, j, p)});
    block.factors = {{3, {{view(codes, Type::i8), {2, 0, 1}}}, {}},
                     {3, {{view(codes, Type::i8), {}}}, {view(small, Type::f32)}}};
    block.sparse = {2, length(entries), view(starts, Type::i64), view(indices, Type::i32),
                    view(entries, Type::f64)};
    block.y = view(y, Type::f64);
    block.weights = view(weights, Type::f64);
    block.keep = view(keep, Type::u8);
    block.cluster = {4, {{view(groups, Type::i32), {}}}, {}};
  }

  Options options() const {
    Options result;
    for (Index j = !block.cells.empty(); j < block.layout().columns(); ++j) result.columns.push_back(j);
    result.clusters = 4;
    return result;
  }

  Estimate run(const Options& given, int threads) const {
    MemorySource source(block.layout(), std::vector{&block}, threads);
    return fit(source, given);
  }

  // At the optimum the fitted events add up to the observed ones.
  void check_score(const Estimate& estimate) const {
    Vector mu(block.rows), variance(block.rows);
    predict(block, estimate.basis, estimate.working, true, mu.data(), &estimate.inference.covariance,
            variance.data(), 3);
    double score = 0;
    for (Index i = 0; i < block.rows; ++i) score += keep[i] ? weights[i] * (y[i] - mu[i]) : 0;
    CHECK(estimate.status == Status::converged && std::abs(score) < 1e-7 * block.rows);
  }

  Vector x, y, weights, entries;
  std::vector<float> small;
  std::vector<std::int8_t> codes;
  std::vector<std::int32_t> groups, indices;
  std::vector<std::uint8_t> keep;
  Indices starts;
  Block block;
};

void every_option(Index rows, Index columns, bool cube) {
  Problem problem(rows, columns, static_cast<unsigned>(rows));
  if (cube) problem.block.cells = {problem.block.cluster};
  Options options = problem.options();
  const Estimate serial = problem.run(options, 1);
  problem.check_score(serial);
  for (Errors errors : {Errors::robust, Errors::clustered}) {
    options.errors = errors;
    CHECK(std::abs(problem.run(options, 4).deviance - serial.deviance) < 1e-9 * rows);
  }
  if (serial.separated_rows > 0 || rows > 5000) return;
  options.gradient_descent = true;
  options.max_iterations = 1000;
  problem.check_score(problem.run(options, 2));
  options.gradient_descent = false;
  options.firth = true;
  CHECK(problem.run(options, 2).deviance > serial.deviance);
  if (cube) return;
  MemorySource source(problem.block.layout(), std::vector{&std::as_const(problem.block)}, 2);
  CHECK(candidate_deviances(source, problem.options(), serial.coefficients, {{0, 1}})[0] > serial.deviance);
}

void separation_and_near_collinearity() {
  Problem problem(500, 3, 1);
  for (Index i = 0; i < 500; ++i) {
    problem.x[3 * i + 2] = problem.x[3 * i + 1] + 1e-6 * problem.x[3 * i + 2];
    if (problem.codes[i] == 1) problem.y[i] = 1;
  }
  const Estimate estimate = problem.run(problem.options(), 2);
  CHECK(estimate.separated_rows > 100 && estimate.estimated[3] && !estimate.separated[3]);
  problem.check_score(estimate);
}

// One dummy among dense columns makes the sample take its rows, and many are compacted.
void rare_dummies(Index dummies) {
  constexpr Index kRows = 30000, kColumns = 20;
  Problem problem(kRows, kColumns, 4);
  problem.block.factors.clear();
  problem.block.sparse = {};
  for (Index i = 0; i < kRows; ++i)
    for (Index j = 1; j <= dummies; ++j) problem.x[i * kColumns + j] = i % (1000 - 47 * j) == 0;
  problem.check_score(problem.run(problem.options(), 3));
}

void more_columns_than_rows() {
  Problem problem(41, 700, 7);
  problem.block.factors.clear();
  problem.block.sparse = {};
  Options options = problem.options();
  options.l2 = 3;
  options.errors = Errors::none;
  options.solver = Solving::by_conjugate_gradients;
  const Estimate estimate = problem.run(options, 2);
  options.solver = Solving::by_cholesky;
  CHECK(estimate.iterations <= 2 && std::abs(estimate.deviance - problem.run(options, 2).deviance) < 1e-7);
}

// A scan's candidate is an ordinary fit, and the groups share out the rows.
void batches() {
  Problem problem(3001, 3, 5), wider(3001, 3, 5);
  problem.block.cluster = wider.block.cluster = {};
  problem.block.added = {view(problem.groups, Type::i32), view(problem.y, Type::f64)};
  wider.block.numeric.push_back({problem.block.added[0]});
  MemorySource source(problem.block.layout(), std::vector{&std::as_const(problem.block)}, 3);
  const auto scan = fit_each_column(source, {problem.options(), true}, 2);
  CHECK(std::abs(scan[0].coefficients[0] - wider.run(wider.options(), 1).coefficients[4]) < 1e-8);
  CHECK(scan[1].verdict == Verdict::firth);
  const auto groups =
      fit_each_group(problem.block, problem.block.added[0], 5, {problem.options()}, nullptr, 3);
  double rows = 0;
  for (const OneOfMany& each : groups) rows += each.rows;
  CHECK(rows == problem.run(problem.options(), 1).totals.rows && groups[4].verdict == Verdict::no_data);
}

// Without standardising, a point of a path is a single fit.
void paths() {
  const Problem problem(3001, 5, 6);
  Options options = problem.options();
  MemorySource source(problem.block.layout(), std::vector{&problem.block}, 3);
  PathOptions wanted;
  wanted.columns = options.columns;
  wanted.count = 12;
  wanted.standardize = false;
  const Path path = fit_path(source, wanted);
  options.l1 = path.penalties[4] * (path.totals.events + path.totals.non_events);
  options.errors = Errors::none;
  CHECK(std::abs(problem.run(options, 2).deviance - path.deviances[4]) < 1e-4 &&
        path.fold_deviances(3, 11) > 0);
}

// Threads take stretches of the penalties, and with folds they do so within each fold.
void wide_paths(bool has_folds) {
  Problem problem(200, 600, 8);
  if (!has_folds) problem.block.cluster = {};
  PathOptions wanted;
  wanted.columns = problem.options().columns;
  wanted.l1_ratio = 0.9;
  const auto deviances = [&](int threads) {
    MemorySource source(problem.block.layout(), std::vector<const Block*>{&problem.block}, threads);
    return fit_path(source, wanted).deviances;
  };
  const Vector one = deviances(1), many = deviances(15);
  CHECK(one.size() == many.size() && one.size() > 50);
  for (Index k = 0; k < length(one); ++k) CHECK(std::abs(one[k] - many[k]) < 1e-6 * one[k]);
}

// The inner loop would never end if it did not hear of the failure in the outer one.
void a_failure_stops_nested_loops() {
  bool was_thrown = false, went_on = false;
  try {
    parallel_for(2, [&](int share) {
      if (share == 1) throw BadValues("on purpose");
      parallel_for(3, [](int) {
        for (;;) poll_interrupt();
      });
      went_on = true;
    });
  } catch (const BadValues&) {
    was_thrown = true;
  }
  CHECK(was_thrown && !went_on);
}

// A kind of pass that adds up the squares of the groups' sizes. Splitting any group would lower the sum.
struct SquaredGroupSizes {
  struct Sums {
    Index total = 0;

    void operator+=(const Sums& other) { total += other.total; }
  };

  class Running : public Tally<Sums> {
   public:
    Running() : Tally(CostPerRow::linear) {}

    void add(Tile& tile) override {
      tile.for_each_group([&](Index first, Index last) { sums_.total += (last - first) * (last - first); });
    }
    void absorb(AnyTally& other) override { sums_ += static_cast<Running&>(other).sums_; }
    Sums finish() override { return sums_; }

   private:
    Sums sums_;
  };

  auto tally(const Shape&) const { return std::make_unique<Running>(); }
};

// A pass sees each group whole, and a fit or a path is the same as without groups.
void whole_groups(Index largest) {
  constexpr Index kRows = 40000;
  const Problem plain(kRows, 7, 8);
  Problem grouped(kRows, 7, 8);
  std::vector<std::int32_t> codes;
  Index squared_sizes = 0;
  for (Index k = 0; length(codes) < kRows; ++k) {
    const Index size = std::min(1 + static_cast<Index>(jitter(k) * largest), kRows - length(codes));
    codes.insert(codes.end(), size, static_cast<std::int32_t>(k % 2));
    squared_sizes += size * size;
  }
  grouped.block.set_groups(view(codes, Type::i32));
  const Layout layout = grouped.block.layout();
  CHECK(layout.has_groups && layout.levels == plain.block.layout().levels);

  MemorySource source(layout, std::vector{&std::as_const(grouped.block)}, 3);
  CHECK(source.answer({source.centres(), {}}, SquaredGroupSizes{}).total == squared_sizes);

  const Estimate estimate = grouped.run(grouped.options(), 3);
  grouped.check_score(estimate);
  CHECK(std::abs(estimate.deviance - plain.run(plain.options(), 3).deviance) < 1e-9 * kRows);

  MemorySource plain_source(plain.block.layout(), std::vector{&plain.block}, 3);
  PathOptions wanted;
  wanted.columns = plain.options().columns;
  wanted.count = 3;
  CHECK(std::abs(fit_path(source, wanted).deviances[2] - fit_path(plain_source, wanted).deviances[2]) < 1e-4);
}

template <class Error, class Work>
bool throws(Work&& work) {
  try {
    work();
  } catch (const Error&) {
    return true;
  }
  return false;
}

void failures_are_exceptions() {
  Problem problem(50000, 4, 2);
  problem.indices.back() = 99;
  CHECK(throws<std::invalid_argument>([&] { problem.block.sparse.check(problem.block.rows); }));
  CHECK(throws<BadValues>([] {
    parallel_for(20, [](int share) {
      if (share == 10) throw BadValues("");
    });
  }));
  Archive written;
  Pass{{{1, 2}, {{3}}}, {}, {}}.ask(passes::Likelihood{{4, 5}}).transfer(written);
  const std::string bytes = written.take();
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    Archive cut_short(std::string_view(bytes).substr(0, size));
    CHECK(throws<std::invalid_argument>([&] { Pass().transfer(cut_short); }));
  }
}

void scans() {
  const std::vector<char> text{'a', 'b', 'a', 'b'};
  const std::vector<std::int32_t> ends{0, 2, 2, 4};
  std::int32_t codes[3];
  CHECK(factorize_strings(view(ends, Type::i32), text.data(), 4, 3, codes, 1).size() == 2 && codes[2] == 0);
  const Records found = whole_records("5\",\"a\"\"\nb\"\r\n\"c\n", ',', false);
  CHECK(found.end == 12 && found.lines == 2 && found.ends_in_quotes);
  const std::string csv = "1,-2.5e1,\"a\"\"b\"\r\nNA,,c\n";
  for (std::size_t size = 0; size <= csv.size(); ++size) {
    const std::vector<char> cut(csv.begin(), csv.begin() + size);
    std::vector<CsvColumn> columns(3);
    columns[0].kind = CsvColumn::whole;
    columns[1].kind = CsvColumn::number;
    columns[2].kind = CsvColumn::text;
    const auto rows = parse_plain_csv({cut.data(), size}, {}, columns);
    CHECK(size < csv.size() || (rows == 2 && columns[2].bytes == "a\"bc" && columns[1].gaps == Indices{1}));
  }
}

// Enough levels that the algebra on them is shared, among more threads than one group has.
void large_factors() {
  constexpr Index kRows = 120000, kPeople = 40000;
  Problem problem(kRows, 2, 9);
  std::vector<Code> person(kRows), places(kRows);
  std::vector<std::uint8_t> outcomes(kRows);
  for (Index i = 0; i < kRows; ++i) {
    person[i] = static_cast<Code>(i / 3);
    if (i % 3 < 2) problem.y[i] = (i / 3 + i) % 2;
    outcomes[i] = problem.y[i] == 1 ? Combinations::kEvent : Combinations::kNonEvent;
  }
  Block& block = problem.block;
  block.numeric.erase(block.numeric.begin());
  block.factors.clear();
  block.keep = {};
  block.cells = {{kPeople, {{view(person, Type::i32), {}}}, {}}};
  Options options = problem.options();
  CHECK(problem.run(options, 19).status == Status::converged);

  const std::vector<const Code*> codes{person.data(), problem.groups.data()};
  const auto combinations =
      std::make_shared<Combinations>(Indices{kPeople, 4}, codes, outcomes.data(), kRows, 19);
  combinations->remove_pure_levels();
  combinations->locate(codes, kRows, places.data(), 19);
  block.cells.push_back(block.cluster);
  block.combination = {combinations->size(), {{view(places, Type::i32), {}}}, {}};
  options.absorbs = true;
  options.combinations = combinations;
  options.errors = Errors::clustered;
  CHECK(problem.run(options, 19).status == Status::converged);
  CHECK(fingerprint(block, 19) == fingerprint(block, 1));
}

void concurrent_fits() {
  const Problem problem(30000, 9, 3);
  const Vector wanted = problem.run(problem.options(), 3).coefficients;
  const auto team = Team::hold();
  CHECK(problem.run(problem.options(), 3).coefficients == wanted);
  parallel_for(3, [&](int) { CHECK(problem.run(problem.options(), 3).coefficients == wanted); });
}

}  // namespace
}  // namespace fastlogit

// This comes last, since windows.h makes macros of ordinary words.
#ifdef _WIN32
#include <windows.h>
static void* find_routine(const char* library, const std::string& name) {
  return reinterpret_cast<void*>(GetProcAddress(LoadLibraryA(library), name.c_str()));
}
#else
#include <dlfcn.h>
static void* find_routine(const char* library, const std::string& name) {
  return dlsym(dlopen(library, RTLD_NOW), name.c_str());
}
#endif

// The argument is a shared library with BLAS and LAPACK, such as the one that SciPy bundles.
int main(int argc, char** argv) {
  using namespace fastlogit;
  CHECK(argc == 2);
  const auto routine = [&](const std::string& name) {
    void* found = find_routine(argv[1], "scipy_" + name);
    return found ? found : find_routine(argv[1], name);
  };
  blas::bind({routine("dsyrk_"), routine("dtrsm_"), routine("dpotrs_"), false});
  for (auto found = available_kernels(); *found; ++found) {
#ifdef __SANITIZE_THREAD__
    if (found[1]) continue;  // a race does not depend on the instruction set
#endif
    use_kernels(**found);
    for (const auto& [rows, columns] :
         {std::pair{33, 1}, {257, 2}, {300, 5}, {1001, 14}, {2000, 50}, {40000, 7}})
      for (bool cube : {false, true}) every_option(rows, columns, cube);
    separation_and_near_collinearity();
    batches();
    paths();
    std::printf("%s: passed\n", (*found)->name);
  }
  every_option(5001, 200, false);
  rare_dummies(1);
  rare_dummies(19);
  more_columns_than_rows();
  for (Index largest : {5, 6000}) whole_groups(largest);
  failures_are_exceptions();
  a_failure_stops_nested_loops();
  for (bool has_folds : {false, true}) wide_paths(has_folds);
  scans();
  large_factors();
  concurrent_fits();
}
