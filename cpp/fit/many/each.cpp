#include "fit/many/each.hpp"

#include <atomic>
#include <numeric>

#include "fit/inference/profile.hpp"
#include "fit/many/firth_scan.hpp"
#include "fit/many/screening.hpp"

namespace fastlogit {
namespace {

// Deals whole models to the threads. Each is told how many threads it may use itself.
void for_each_model(Index count, int threads, const std::function<void(Index, int)>& fit_one) {
  const auto shares = static_cast<int>(std::clamp<Index>(count, 1, threads));
  std::atomic<Index> next{0};
  parallel_for(shares, [&](int) {
    for (Index k = next++; k < count; k = next++) {
      poll_interrupt();
      fit_one(k, threads / shares);
    }
  });
}

// NaN where dropped, and infinite where separated.
Vector as_reported(const Estimate& estimate) {
  Vector values = estimate.coefficients, runs = estimate.limit_shift;
  const Vector& centre = estimate.basis.centre;
  if (!runs.empty()) runs[0] -= dot(centre.data(), runs.data() + 1, length(centre));
  for (Index k = 0; k < length(values); ++k) {
    if (estimate.separated[k]) values[k] = std::copysign(kInfinity, runs[k] != 0 ? runs[k] : values[k]);
    if (!estimate.estimated[k]) values[k] = kNaN;
  }
  return values;
}

Verdict verdict_of(const Estimate& estimate, const Options& options) {
  if (estimate.status != Status::converged) return Verdict::not_converged;
  if (options.firth) return Verdict::firth;
  if (estimate.separated_rows > 0) return Verdict::separated;
  return Verdict::converged;
}

// `added` is the place of the column that the model is about, or -1. `options` end as those that were used.
OneOfMany fit_alone(Source& source, Options& options, bool firth_if_separated, Index added = -1) {
  OneOfMany result;
  const Totals totals = source.answer({Vector(source.layout.numeric), {}}, passes::Count{});
  result.rows = totals.rows;
  if (totals.invalid == 0 && !(totals.events > 0 && totals.non_events > 0)) return result;
  options.wants_null_deviance = false;
  Estimate estimate;
  try {
    estimate = fit(source, options);
  } catch (const BadValues&) {
    result.verdict = Verdict::bad_values;
    return result;
  }
  const bool is_aliased = added >= 0 && !estimate.estimated[added];
  if (estimate.separated_rows > 0 && firth_if_separated && !is_aliased) {
    options.firth = true;
    estimate = fit(source, options);
  }
  result.verdict = is_aliased ? Verdict::aliased : verdict_of(estimate, options);
  result.deviance = estimate.deviance;
  result.has_singular_sandwich = estimate.inference.is_singular && estimate.inference.variance_floor > 0;
  result.coefficients = as_reported(estimate);
  result.variances = std::move(estimate.variances);
  return result;
}

OneOfMany fit_with_column(Source& source, const Batch& batch) {
  const Index added = source.layout.numeric;
  Options options = batch.options;
  for (Indices* columns : {&options.columns, &options.constant})
    for (Index& j : *columns)
      if (j >= added) ++j;
  options.columns.push_back(added);
  OneOfMany result = fit_alone(source, options, batch.firth_if_separated, added);
  if (result.coefficients.empty()) return result;
  result.coefficients = {result.coefficients[added]};
  result.variances = {result.variances[added]};
  if (!options.has_likelihood_ratio || result.verdict == Verdict::aliased ||
      result.verdict == Verdict::not_converged)
    return result;
  options.errors = Errors::none;
  if (choose_penalty(options)->depends_on_rows()) {
    result.ratio = penalised_ratio(source, options, {added});
    return result;
  }
  options.columns.pop_back();
  if (const Estimate without = fit(source, options); without.status == Status::converged)
    result.ratio = without.deviance - result.deviance;
  return result;
}

// As screen(), for the chosen candidates. If those are not all of them, the rows must be one block.
Indices screen_some(Source& source, const Batch& batch, const Indices& chosen,
                    std::vector<OneOfMany>& results) {
  if (chosen.empty()) return {};
  if (chosen.size() == results.size()) return screen(source, batch, results);
  Block block = *source.only_block();
  block.added.clear();
  for (Index k : chosen) block.added.push_back(source.only_block()->added[k]);
  MemorySource some(source.layout, std::vector<const Block*>{&block}, source.threads);
  std::vector<OneOfMany> screened(chosen.size());
  Indices rest = screen(some, batch, screened);
  for (Index k = 0; k < length(chosen); ++k) results[chosen[k]] = std::move(screened[k]);
  for (Index& k : rest) k = chosen[k];
  return rest;
}

bool has_plain_rows(const Layout& layout, const Options& options) {
  return choose_likelihood(layout).is_sum_over_rows() && !choose_nuisance(layout, options).has_cells();
}

// Rows that Python must fetch are read for one model at a time.
int threads_among_models(const Source& source) { return source.passes_are_expensive() ? 1 : source.threads; }

}  // namespace

std::vector<OneOfMany> fit_each_column(Source& source, const Batch& batch, Index count) {
  require(has_plain_rows(source.layout, batch.options), "a batch has no cells or strata");
  std::vector<OneOfMany> results(count);
  const Indices rest = screen_some(source, batch, scan_with_firth(source, batch, results), results);
  for_each_model(length(rest), threads_among_models(source), [&](Index k, int threads) {
    results[rest[k]] = fit_with_column(*source.variant({rest[k]}, threads), batch);
  });
  return results;
}

std::vector<OneOfMany> fit_each_response(Source& source, const Batch& batch, Index count, bool has_trials) {
  require(!choose_nuisance(source.layout, batch.options).has_cells(), "a batch has no cells");
  std::vector<OneOfMany> results(count);
  for_each_model(count, threads_among_models(source), [&](Index k, int threads) {
    Options options = batch.options;
    results[k] =
        fit_alone(*source.variant({k, true, has_trials}, threads), options, batch.firth_if_separated);
  });
  return results;
}

std::vector<OneOfMany> fit_each_group(const Block& block, const View& codes, Index groups, const Batch& batch,
                                      const std::uint8_t* wanted, int threads) {
  const Layout layout = block.layout();
  require(has_plain_rows(layout, batch.options) && codes.type == Type::i32, "a batch has no cells or strata");
  // A counting sort, after which group g has the rows order[starts[g]] up to order[starts[g + 1]].
  Indices starts(groups + 2);
  for_each_value<std::int32_t>(codes, 0, block.rows, [&](Index, std::int32_t code) {
    require(code < groups, "a group's code is out of range");
    if (code >= 0) ++starts[code + 2];
  });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Indices order = zeros<Index>(starts.back());
  for_each_value<std::int32_t>(codes, 0, block.rows, [&](Index row, std::int32_t code) {
    if (code >= 0) order[starts[code + 1]++] = row;
  });

  std::vector<OneOfMany> results(groups);
  for_each_model(groups, threads, [&](Index group, int own_threads) {
    const Index first = starts[group], count = starts[group + 1] - first;
    if (!count) return;
    const OwnedBlock rows = order[first + count - 1] - order[first] < count
                                ? OwnedBlock{sliced({&block, order[first], order[first] + count}), {}}
                                : gathered(block, {order.begin() + first, order.begin() + first + count});
    MemorySource source(layout, std::vector{&rows.block}, own_threads);
    Options options = batch.options;
    if (const Index n = length(options.columns); wanted) {
      options.columns.clear();
      for (Index k = 0; k < n; ++k)
        if (wanted[group * n + k]) options.columns.push_back(batch.options.columns[k]);
    }
    results[group] = fit_alone(source, options, batch.firth_if_separated);
  });
  return results;
}

}  // namespace fastlogit
