// Passes, sums, sources and prediction.
#include "bindings/bindings.hpp"
#include "pass/accumulator.hpp"
#include "pass/kinds/design.hpp"
#include "pass/kinds/group_means.hpp"
#include "pass/kinds/level_means.hpp"
#include "pass/kinds/likelihood.hpp"
#include "pass/kinds/mean.hpp"
#include "pass/kinds/totals.hpp"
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
  CallbackSource(const std::vector<const Block*>& sample, py::handle run, Totals totals, int threads)
      : CallbackSource(std::make_unique<MemorySource>(sample[0]->layout(), sample, threads), run, totals,
                       {}) {}
  CallbackSource(std::unique_ptr<Source> sample, py::handle run, Totals totals, Variant variant)
      : Source(sample->layout, sample->threads),
        sample_(std::move(sample)),
        run_(run),
        totals_(totals),
        variant_(variant) {}

  Answers run(const Pass& pass) override {
    Answers answers;
    // The totals of all the rows are known already, so asking for just those needs no pass.
    if (pass.asks_only<passes::Count>() && pass.excluded.empty() && !layout.cells && !layout.has_strata &&
        variant_.added < 0) {
      answers.push_back(std::make_unique<BoxedSums<Totals>>(totals_));
      return answers;
    }
    const py::gil_scoped_acquire gil;
    Pass sent = pass;
    sent.variant = variant_;
    for (const py::handle sums : run_(std::move(sent))) answers.push_back(sums.cast<const AnySums&>().copy());
    require(answers.size() == pass.requests.size(), "a pass must return sums for each request");
    return answers;
  }

  std::unique_ptr<Source> sample(Index rows) const override { return sample_->sample(rows); }
  std::unique_ptr<Source> variant(Variant chosen, int) const override {
    return std::make_unique<CallbackSource>(sample_->variant(chosen, threads), run_, totals_, chosen);
  }
  Vector centres() const override { return sample_->centres(); }
  Vector fractions_left_by_centring() const override { return sample_->fractions_left_by_centring(); }
  double sparse_entries_per_row() const override { return sample_->sparse_entries_per_row(); }
  bool passes_are_expensive() const override { return true; }

 private:
  std::unique_ptr<Source> sample_;
  py::handle run_;  // which the Python object keeps alive
  Totals totals_;
  Variant variant_;
};

// Blocks are taken one at a time, so the iterable may load and release them as it goes. If there are none,
// the answer is empty.
Answers accumulate(const Pass& pass, const py::iterable& blocks, int threads) {
  Layout layout;
  std::optional<Accumulator> accumulator;
  for (const py::handle item : blocks) {
    const Block& given = item.cast<const HeldBlock&>().block;
    const WithoutGil released;
    const OwnedBlock varied = pass.variant.added < 0 ? OwnedBlock() : with_variant(given, pass.variant);
    const Block& block = pass.variant.added < 0 ? given : varied.block;
    if (!accumulator) {
      layout = block.layout();
      accumulator.emplace(layout, pass, threads);
    }
    require(block.layout() == layout, "the blocks' columns differ");
    accumulator->add({{&block, 0, block.rows}});
  }
  const WithoutGil released;
  return accumulator ? accumulator->finish() : Answers();
}

template <class Kind>
typename Kind::Sums answer(Source& source, const Doubles& centre, const Doubles& derived, Kind request) {
  Basis basis = to_basis(centre, derived);
  const WithoutGil released;
  return source.answer(std::move(basis), std::move(request));
}

// Python only carries passes and their sums between processes, and adds the sums.
void bind_messages(py::module_& module) {
  py::class_<Pass>(module, "Pass")
      .def(py::pickle(
          [](Pass& pass) {
            Archive archive;
            pass.transfer(archive);
            return py::bytes(archive.take());
          },
          [](const py::bytes& state) {
            Archive archive{std::string_view(state)};
            Pass pass;
            pass.transfer(archive);
            return pass;
          }));
  py::class_<AnySums>(module, "Sums")
      .def("__add__", &AnySums::plus)
      .def(py::pickle(
          [](AnySums& sums) {
            Archive archive;
            write_box(archive, sums);
            return py::bytes(archive.take());
          },
          [](const py::bytes& state) {
            Archive archive{std::string_view(state)};
            return read_box<AnySums>(archive);
          }));
}

// The kinds of pass that Python asks for itself. Each takes a source and a basis first.
void bind_kinds(py::module_& module) {
  module.def("likelihood",
             [](Source& source, const Doubles& centre, const Doubles& derived, const Doubles& at) {
               Derivatives sums = answer(source, centre, derived, passes::Likelihood{to_vector(at)});
               return py::make_tuple(sums.deviance, to_numpy(std::move(sums.gradient)),
                                     to_numpy(std::move(sums.information)));
             });
  module.def("design", [](Source& source, const Doubles& centre, const Doubles& derived) {
    return to_numpy(
        answer(source, centre, derived, passes::Design{Vector(source.layout.size())}).information);
  });
  module.def("mean", [](Source& source, const Doubles& centre, const Doubles& derived, const Doubles& at,
                        bool of_slopes) {
    auto sums = answer(source, centre, derived, passes::Mean{to_vector(at), of_slopes});
    return py::make_tuple(sums.total, to_numpy(std::move(sums.gradient)));
  });
  module.def("level_means",
             [](Source& source, const Doubles& centre, const Doubles& at, Index levels, Indices strides) {
               const passes::LevelMeans request{to_vector(at), levels, std::move(strides)};
               const Doubles no_derived_columns(std::vector<py::ssize_t>{0, 0});
               return to_numpy(answer(source, centre, no_derived_columns, request).by_level);
             });
  module.def("group_means",
             [](Source& source, const Doubles& centre, const Doubles& derived, const Doubles& at) {
               return to_numpy(answer(source, centre, derived, passes::GroupMeans{to_vector(at)}).by_group);
             });
  module.def("totals", [](Source& source) {
    const WithoutGil released;
    const Totals totals = source.answer({Vector(source.layout.numeric), {}}, passes::Count{});
    return std::tuple(totals.trials, totals.events, totals.non_events);
  });
}

py::tuple predict_block(const HeldBlock& held, const Doubles& centre, const Doubles& derived,
                        const Doubles& coefficients, bool as_probability,
                        const std::optional<CovarianceParts>& parts, int threads) {
  const Basis basis = to_basis(centre, derived);
  const Vector b = to_vector(coefficients);
  const Covariance covariance = parts ? to_covariance(*parts) : Covariance();
  py::array_t<double> values(held.block.rows), variances(parts ? held.block.rows : 0);
  double* out = values.mutable_data();
  double* variance = variances.mutable_data();
  {
    const WithoutGil released;
    predict(held.block, basis, b, as_probability, out, parts ? &covariance : nullptr, variance, threads);
  }
  return py::make_tuple(values, variances);
}

}  // namespace

void bind_passes(py::module_& module) {
  bind_messages(module);

  // The tuple of blocks is kept alive with the source.
  py::class_<Source>(module, "Source")
      .def(py::init([](const py::tuple& held, int threads) -> std::unique_ptr<Source> {
             const auto blocks = blocks_of(held);
             return std::make_unique<MemorySource>(blocks[0]->layout(), blocks, threads);
           }),
           py::keep_alive<1, 2>())
      .def(py::init([](const py::tuple& sample, int threads, py::function run,
                       std::array<double, 4> totals) -> std::unique_ptr<Source> {
             return std::make_unique<CallbackSource>(
                 blocks_of(sample), run, Totals{totals[0], totals[1], totals[2], totals[3], 0, {}}, threads);
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 4>())
      .def_readonly("layout", &Source::layout)
      .def("centres", [](const Source& source) { return to_numpy(source.centres()); });

  bind_kinds(module);
  module.def("accumulate", &accumulate);
  module.def("predict", &predict_block);
}

}  // namespace fastlogit::bindings
