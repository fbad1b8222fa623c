// Passes, sums, sources and prediction.
#include "bindings/bindings.hpp"
#include "pass/accumulator.hpp"
#include "pass/predict.hpp"
#include "pass/source.hpp"

namespace fastlogit::bindings {
namespace {

std::vector<const Block*> blocks_of(const py::tuple& held) {
  std::vector<const Block*> blocks;
  for (const py::handle item : held) blocks.push_back(&item.cast<const HeldBlock&>().block);
  require(!blocks.empty(), "a source needs at least one block");
  return blocks;
}

// Rows that Python reaches, in files or on other machines. Only their totals and a sample are at hand.
class CallbackSource : public Source {
 public:
  CallbackSource(const std::vector<const Block*>& sample, py::function run, Totals totals, int threads)
      : Source(sample[0]->layout()),
        sample_(layout, sample, threads),
        run_(std::move(run)),
        totals_(totals) {}

  std::vector<Sums> run(const Pass& pass) override {
    if (pass.requests.size() == 1 && pass.requests[0].want == Want::totals && pass.excluded.empty() &&
        !layout.cells) {
      std::vector<Sums> known(1);
      known[0].totals = totals_;
      return known;
    }
    const py::gil_scoped_acquire gil;
    auto sums = run_(Pass(pass)).cast<std::vector<Sums>>();
    require(sums.size() == pass.requests.size(), "a pass must return sums for each request");
    return sums;
  }
  std::unique_ptr<Source> sample(Index rows) const override { return sample_.sample(rows); }
  Vector centres() const override { return sample_.centres(); }
  Vector own_shares() const override { return sample_.own_shares(); }
  bool passes_are_dear() const override { return true; }

 private:
  MemorySource sample_;
  py::function run_;
  Totals totals_;
};

// Blocks are taken one at a time, so the iterable may load and release them as it goes. No blocks, no sums.
std::vector<Sums> accumulate(const Pass& pass, const py::iterable& blocks, int threads) {
  Layout layout;
  std::optional<Accumulator> accumulator;
  for (const py::handle item : blocks) {
    const Block& block = item.cast<const HeldBlock&>().block;
    const WithoutGil released;
    if (!accumulator) accumulator.emplace(layout = block.layout(), pass, threads);
    require(block.layout() == layout, "the blocks' columns differ");
    accumulator->add({{&block, 0, block.rows}});
  }
  const WithoutGil released;
  return accumulator ? accumulator->finish() : std::vector<Sums>();
}

template <class T>
auto pickling() {
  return py::pickle([](const T& item) { return py::bytes(to_bytes(item)); },
                    [](const py::bytes& state) {
                      T item;
                      from_bytes(std::string_view(state), item);
                      return item;
                    });
}

Pass make_pass(const Doubles& centre, const Doubles& derived, const std::string& want,
               const Doubles& coefficients) {
  require(want == "information" || want == "design" || want == "mean", "unknown request");
  const Want what = want == "mean" ? Want::mean : want == "design" ? Want::design : Want::information;
  return {to_basis(centre, derived), {}, {Request(what, to_vector(coefficients))}};
}

py::tuple predict_block(const HeldBlock& held, const Doubles& centre, const Doubles& derived,
                        const Doubles& coefficients, bool as_probability,
                        const std::optional<std::tuple<Doubles, Doubles, Doubles>>& parts, int threads) {
  const Basis basis = to_basis(centre, derived);
  const Vector b = to_vector(coefficients);
  Covariance covariance;
  if (parts)
    covariance = {to_matrix(std::get<0>(*parts)), to_matrix(std::get<1>(*parts)),
                  to_vector(std::get<2>(*parts))};
  py::array_t<double> values(held.block.rows), variances(parts ? held.block.rows : 0);
  double *out = values.mutable_data(), *variance = variances.mutable_data();
  {
    const WithoutGil released;
    predict(held.block, basis, b, as_probability, out, parts ? &covariance : nullptr, variance, threads);
  }
  return py::make_tuple(values, variances);
}

}  // namespace

void bind_passes(py::module_& module) {
  py::class_<Pass>(module, "Pass").def(py::init(&make_pass)).def(pickling<Pass>());

  py::class_<Sums>(module, "Sums")
      .def_readonly("deviance", &Sums::deviance)
      .def_property_readonly("gradient", [](const Sums& sums) { return to_numpy(sums.gradient); })
      .def_property_readonly("information", [](const Sums& sums) { return to_numpy(sums.information); })
      .def("__add__", [](Sums sums, const Sums& other) { return std::move(sums += other); })
      .def(pickling<Sums>());

  // The tuple of blocks is kept alive with the source.
  py::class_<Source>(module, "Source")
      .def(py::init([](const py::tuple& held, int threads) -> std::unique_ptr<Source> {
             const auto blocks = blocks_of(held);
             return std::make_unique<MemorySource>(blocks[0]->layout(), blocks, threads);
           }),
           py::keep_alive<1, 2>())
      .def(py::init([](const py::tuple& sample, int threads, py::function run,
                       std::array<double, 4> totals) -> std::unique_ptr<Source> {
             return std::make_unique<CallbackSource>(blocks_of(sample), std::move(run),
                                                     Totals{totals[0], totals[1], totals[2], totals[3]},
                                                     threads);
           }),
           py::keep_alive<1, 2>())
      .def_readonly("layout", &Source::layout)
      .def("centres", [](const Source& source) { return to_numpy(source.centres()); })
      .def("run", [](Source& source, const Pass& pass) {
        const WithoutGil released;
        return source.run(pass);
      });

  module.def("accumulate", &accumulate);
  module.def("totals", [](const HeldBlock& held) {
    const WithoutGil released;
    const Totals totals = MemorySource(held.block.layout(), std::vector{&held.block}, 1)
                              .run({{}, {}, {Request(Want::totals, {})}})[0]
                              .totals;
    return std::tuple(totals.trials, totals.events, totals.non_events);
  });
  module.def("predict", &predict_block);
}

}  // namespace fastlogit::bindings
