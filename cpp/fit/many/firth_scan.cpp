#include "fit/many/firth_scan.hpp"

#include <atomic>
#include <numeric>

#include "fit/many/firth_modes.hpp"
#include "fit/many/screening.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// What a few rows show of a candidate. It affects only the speed.
struct Glimpse {
  double centre = 0;  // the value that most rows have, if the candidate is rare
  bool is_rare = false;
};

Glimpse glimpse_of(const View& candidate, Index rows, bool has_intercept) {
  constexpr Index kProbes = 256, kRowsPerCarrier = 16;
  Vector values;
  for (Index k = 0; k < kProbes; ++k) {
    const double value = value_at(candidate, static_cast<Index>(jitter(k) * rows));
    if (!std::isnan(value)) values.push_back(value);
  }
  if (values.empty()) return {};
  const auto median = values.begin() + length(values) / 2;
  std::nth_element(values.begin(), median, values.end());
  const double centre = has_intercept ? *median : 0;
  const Index carriers = length(values) - std::count(values.begin(), values.end(), centre);
  return {centre, carriers * kRowsPerCarrier <= length(values)};
}

// What all the rows show of it, once it is centred.
struct CandidateSummary {
  Indices carriers;  // empty if there are too many to iterate on
  Indices gaps;      // the rows in which it is missing
  double largest = 0, unit = 0;
  bool separates = false;
};

// Puts the candidate into `rows`.
CandidateSummary load_candidate(const View& candidate, double centre, CandidateRows& rows) {
  const DenseRows& shared = *rows.shared;
  const Index most_carriers = std::max<Index>(shared.rows / 32, 256);
  read(candidate, 0, shared.rows, rows.values.data());
  rows.prior = shared.prior;
  CandidateSummary summary;
  double sizes = 0, squares = 0, most_margin = 0, least_margin = 0;
  const auto note = [&](double value, double y) {
    summary.largest = std::max(summary.largest, std::abs(value));
    sizes += std::abs(value);
    squares += value * value;
    most_margin = std::max(most_margin, value * (y - 0.5));
    least_margin = std::min(least_margin, value * (y - 0.5));
  };
  for (Index i = 0; i < shared.rows; ++i) {
    double& value = rows.values[i];
    value -= centre;
    if (length(summary.carriers) <= most_carriers && value == 0) continue;
    if (shared.prior[i] == 0) {
      value = 0;
    } else if (std::isnan(value)) {
      value = rows.prior[i] = 0;
      summary.gaps.push_back(i);
    } else {
      note(value, shared.y[i]);
      if (length(summary.carriers) <= most_carriers) summary.carriers.push_back(i);
    }
  }
  if (length(summary.carriers) > most_carriers) summary.carriers.clear();
  summary.unit = squares / sizes;
  summary.separates = most_margin == 0 || least_margin == 0;
  return summary;
}

// The shared columns, and their fits without and with the penalty.
struct SharedFits {
  std::shared_ptr<const DenseRows> rows;
  ScanDesign design;
  ScanPoint plain, firth;
  double row_count = 0;
};

// As for a candidate, the sum of squares over the sum of sizes. It is 1 for a dummy, however rare.
Vector units_of(const DenseRows& rows) {
  Vector squares(rows.columns), sizes(rows.columns);
  for (Index i = 0; i < rows.rows; ++i)
    for (Index j = 0; j < rows.columns; ++j) {
      squares[j] += rows.at(i, j) * rows.at(i, j);
      sizes[j] += std::abs(rows.at(i, j));
    }
  for (Index j = 0; j < rows.columns; ++j) squares[j] /= sizes[j];
  return squares;
}

// Firth's fit is only a start, so one step from the plain fit is near enough.
std::optional<ScanPoint> step_towards_firth(const ScanDesign& design, const CandidateRows& rows,
                                            const ScanPoint& from) {
  std::optional<Cholesky> factor = design.factorise(from.plain.information, false);
  if (!factor) return std::nullopt;
  Vector step = rows.firth_score(from.coefficients, factor->inverse());
  factor->solve(step);
  ScanPoint point;
  point.coefficients = plus_scaled(from.coefficients, 1, step);
  point.plain = rows.likelihood(point.coefficients);
  factor = design.factorise(point.plain.information, false);
  if (!factor) return std::nullopt;
  point.score = plus_scaled(point.plain.score, 1, rows.firth_score(point.coefficients, factor->inverse()));
  return point;
}

std::optional<SharedFits> prepare_shared_fits(Source& source, const Options& unpenalised) {
  const std::optional<Fitted> fitted = fit_shared_columns(source, unpenalised);
  if (!fitted || fitted->estimate.status != Status::converged || fitted->estimate.separated_rows > 0)
    return std::nullopt;
  const Vector& working = fitted->estimate.working;
  Indices columns;
  Vector coefficients{working[0]};
  for (Index j : fitted->model.columns) {
    if (j == 0) continue;
    columns.push_back(j);
    coefficients.push_back(working[j]);
  }
  coefficients.push_back(0);

  SharedFits fits;
  fits.rows = std::make_shared<DenseRows>(*source.only_block(), fitted->model, columns);
  // The kernels' deviance leaves out the saturated model's, which is 0 only for a binary response.
  if (std::any_of(fits.rows->y.begin(), fits.rows->y.end(), [](double y) { return y != 0 && y != 1; }))
    return std::nullopt;
  fits.design = {unpenalised.has_intercept(), units_of(*fits.rows)};
  fits.row_count = fitted->estimate.totals.rows;
  const CandidateRows rows(fits.rows);
  const LikelihoodSums sums = rows.likelihood(coefficients);
  fits.plain = {coefficients, sums, sums.deviance, sums.score};
  std::optional<ScanPoint> firth = step_towards_firth(fits.design, rows, fits.plain);
  if (!firth || has_outlying_row(fits.design, *fits.rows, fits.plain)) return std::nullopt;
  fits.firth = std::move(*firth);
  return fits;
}

// `rows` is working space.
std::optional<OneOfMany> fit_from_shared(const SharedFits& shared, const Options& options,
                                         const View& candidate, double centre, CandidateRows& rows) {
  const CandidateSummary summary = load_candidate(candidate, centre, rows);
  // A single fit decides whether values of an extreme size, or that hardly vary, can be fitted at all.
  if (!(summary.largest > 1e-50 && summary.largest < 1e50 && std::abs(centre) < 1e4 * summary.unit))
    return std::nullopt;
  const bool firth = options.firth || summary.separates;
  const CandidateRows carriers = rows.subset(summary.carriers);
  Indices carriers_and_gaps = summary.carriers;
  carriers_and_gaps.insert(carriers_and_gaps.end(), summary.gaps.begin(), summary.gaps.end());
  CarrierFit fitter(shared.design, rows, carriers, summary.unit, firth);
  if (!fitter.start(firth ? shared.firth : shared.plain, carriers_and_gaps)) return std::nullopt;
  const std::optional<CandidateEstimate> estimate = fitter.estimate();
  if (!estimate || (firth && !has_one_mode(shared.design, rows, carriers, summary.largest, *estimate)))
    return std::nullopt;

  OneOfMany result;
  result.verdict = firth ? Verdict::firth : Verdict::converged;
  result.rows = shared.row_count - length(summary.gaps);
  result.deviance = estimate->point.plain.deviance;
  result.coefficients = {estimate->point.coefficients.back()};
  result.variances = {options.errors == Errors::none ? kNaN : estimate->inverse.values.back()};
  if (!options.has_likelihood_ratio) return result;
  const std::optional<double> at_zero =
      firth || !summary.gaps.empty() ? fitter.deviance_at_zero() : shared.plain.deviance;
  if (!at_zero) return std::nullopt;
  result.ratio = std::max(*at_zero - estimate->point.deviance, 0.0);
  return result;
}

bool suits_firth_scan(const Source& source, const Batch& batch) {
  constexpr Index kMostColumns = 128, kMostCopied = 1 << 26;  // the second is 512 MB of doubles
  const Block* block = source.only_block();
  const Index columns = length(batch.options.columns);
  // Under a lower limit on the iterations, it takes the single fit to say whether that would converge.
  return (batch.options.firth || batch.firth_if_separated) && block && block->rows > 0 && !block->trials &&
         !source.layout.has_groups && columns <= kMostColumns && block->rows * columns <= kMostCopied &&
         batch.options.max_iterations >= Options().max_iterations;
}

}  // namespace

Indices scan_with_firth(Source& source, const Batch& batch, std::vector<OneOfMany>& results) {
  Indices all(results.size());
  std::iota(all.begin(), all.end(), 0);
  if (!suits_firth_scan(source, batch)) return all;
  const Block& block = *source.only_block();
  require(length(results) <= length(block.added), "there is no such added column");
  Indices chosen;
  std::vector<Glimpse> glimpses;
  for (Index k : all) {
    glimpses.push_back(glimpse_of(block.added[k], block.rows, batch.options.has_intercept()));
    if (batch.options.firth || glimpses[k].is_rare) chosen.push_back(k);
  }
  if (chosen.empty()) return all;
  Options unpenalised = batch.options;
  unpenalised.firth = false;
  const std::optional<SharedFits> shared = prepare_shared_fits(source, unpenalised);
  if (!shared) return all;

  std::atomic<Index> next{0};
  parallel_for(static_cast<int>(std::min<Index>(length(chosen), source.threads)), [&](int) {
    CandidateRows rows(shared->rows);
    for (Index turn = next++; turn < length(chosen); turn = next++) {
      poll_interrupt();
      const Index k = chosen[turn];
      if (auto result = fit_from_shared(*shared, batch.options, block.added[k], glimpses[k].centre, rows))
        results[k] = std::move(*result);
    }
  });
  Indices rest;
  for (Index k : all)
    if (results[k].coefficients.empty()) rest.push_back(k);
  return rest;
}

}  // namespace fastlogit
