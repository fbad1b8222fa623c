#include "fit/many/path.hpp"

#include <list>
#include <map>

#include "fit/many/path_search.hpp"
#include "fit/many/screened_path.hpp"
#include "pass/kinds/extremes.hpp"

namespace fastlogit {
namespace {

using passes::Gradients;
using passes::kNoFold;

// From the sums of all the rows, less those of the fold that is left out.
Training training_rows(const PathOptions& options, const Vector& all, const double* left_out, Index fold) {
  const Index size = length(all) / 2;
  const auto sum = [&](Index k) { return all[1 + k] - (left_out ? left_out[1 + k] : 0); };
  Training rows{fold,        options.columns[0] == 0, sum(0), Vector(size), Vector(size), Vector(size),
                Vector(size)};
  std::vector<bool> is_free(size);
  for (Index j : options.unpenalised) is_free[j] = true;
  // glmnet scales the columns' shares of the penalty so that they add up to the number of columns.
  const double count = length(options.columns) - rows.has_intercept;
  const double share = rows.weight * count / (count - length(options.unpenalised));
  for (Index j : options.columns) {
    const double mean = sum(j) / rows.weight, squares = sum(size + j) - mean * sum(j);
    const bool varies = squares > 1e-11 * all[1 + size + j];
    // Without an intercept, a constant column does its work.
    if (j == 0 || !(varies || (!rows.has_intercept && mean != 0))) continue;
    rows.spreads[j] = varies ? std::sqrt(squares / rows.weight) : std::abs(mean);
    rows.sizes[j] = rows.has_intercept ? rows.spreads[j] : std::sqrt(sum(size + j) / rows.weight);
    if (is_free[j]) continue;
    const double unit = options.standardize ? rows.spreads[j] : 1;
    rows.l1[j] = share * options.l1_ratio * unit;
    rows.l2[j] = share * (1 - options.l1_ratio) * unit * unit;
  }
  return rows;
}

// Keeps several penalties of every sequence in flight, so that they share each pass. Where the rows
// suit it, screened_path.hpp is tried first.
class Tracer {
 public:
  Tracer(Model& model, const PathOptions& options, Path& path)
      : model_(model), options_(options), path_(path) {}

  void run(const Vector& start) {
    describe_folds();
    Gradients request{Matrix(1, model_.size()), {kNoFold}};
    request.coefficients.values = start;
    const Evaluation null = evaluation(start, model_.run(request).table, 0);
    choose_penalties(null);
    const bool is_traced = suits_screening(model_.source, path_) && trace_by_screening(null);
    if (!is_traced) trace_in_shared_passes(null);
    for (Index fold = 0; fold < length(perfect_); ++fold)
      for (Index k = 0; k < end_; ++k)
        path_.fold_deviances(fold, k) =
            (path_.fold_deviances(fold, k) - perfect_[fold]) / path_.fold_weights[fold];
    path_.penalties.resize(end_);
    path_.deviances.resize(end_);
    path_.iterations.resize(end_);
    path_.coefficients.rows = end_;
    path_.coefficients.values.resize(end_ * model_.size());
  }

 private:
  // The fits to one set of rows.
  struct Sequence {
    Training rows;
    Index next = 0, in_flight = 0;
    Index frontier = -1;  // the last penalty at which a point has been evaluated
    Evaluation latest{};
    std::shared_ptr<const SharedCurvature> curvature{};
  };

  static constexpr double kPassRoom = 1 << 22;  // doubles in the coefficients that one pass takes
  static constexpr double kSaturated = 0.999;   // of the null deviance

  void describe_folds() {
    const Matrix moments = model_.run(passes::FoldMoments{}).table;
    Vector all(moments.cols);
    for (Index fold = 0; fold < moments.rows; ++fold)
      add_scaled(all.data(), 1, moments.row(fold), moments.cols);
    if (!std::all_of(all.begin(), all.end(), [](double v) { return std::isfinite(v); }))
      throw BadValues("the predictors hold values that are not finite, or too large to square");
    least_deviance_ = all[0];
    sequences_.push_back({training_rows(options_, all, nullptr, kNoFold)});
    for (Index fold = 0; fold < model_.layout.clusters; ++fold) {
      sequences_.push_back({training_rows(options_, all, moments.row(fold), fold)});
      sequences_.back().rows.noise = std::sqrt(model_.layout.clusters / (1.0 * path_.totals.rows));
      perfect_.push_back(options_.undivided_rows ? 0 : moments(fold, 0));
      path_.fold_weights.push_back(moments(fold, 1));
    }
  }

  static Evaluation evaluation(Vector coefficients, const Matrix& table, Index row) {
    return {std::move(coefficients),
            Vector(table.row(row) + Gradients::gradient, table.row(row) + table.cols),
            table(row, Gradients::deviance), table(row, Gradients::weight)};
  }

  void choose_penalties(const Evaluation& null) {
    const Training& rows = sequences_[0].rows;
    path_.penalties = options_.penalties;
    if (!options_.penalties.empty()) return;
    // The least that keeps every penalised coefficient at 0; for a ridge, that of an l1_ratio of 0.001.
    double top = 0;
    const double ratio = options_.l1_ratio;
    for (Index j : options_.columns) {
      const double unit = options_.standardize ? rows.spreads[j] : 1;
      if (const double whole = rows.l1[j] + rows.l2[j] / unit; whole > 0)
        top = std::max(top, std::abs(null.gradient[j]) / (whole * std::max(ratio, 1e-3)));
    }
    const double columns = length(options_.columns) - rows.has_intercept;
    const double range = path_.totals.rows < columns ? 1e-2 : 1e-4;
    for (Index k = 0; k < options_.count; ++k)
      path_.penalties.push_back(top * std::pow(range, k / std::max(options_.count - 1.0, 1.0)));
  }

  // The deviance below which the outcomes count as separated. Only a path of our own penalties ends there.
  double separated_deviance() const {
    const bool may_end = least_deviance_ == 0 && options_.penalties.empty();
    return may_end ? (1 - kSaturated) * path_.null_deviance : -kInfinity;
  }

  void clear_points() {
    path_.end = PathEnd::complete;
    end_ = length(path_.penalties);
    path_.coefficients = Matrix(end_, model_.size());
    path_.fold_deviances = Matrix(length(perfect_), end_);
    std::fill(path_.fold_deviances.values.begin(), path_.fold_deviances.values.end(), kNaN);
    path_.deviances.resize(end_);
    path_.iterations.resize(end_);
  }

  bool trace_by_screening(const Evaluation& null) {
    clear_points();
    PathStart start{{}, null, separated_deviance()};
    for (const Sequence& each : sequences_) start.sequences.push_back(&each.rows);
    const std::optional<Index> count = trace_screened(model_.source, options_, start, path_);
    if (count) end_ = *count;
    return count.has_value();
  }

  void trace_in_shared_passes(const Evaluation& null) {
    clear_points();
    begin(null);
    admit();
    while (!searches_.empty()) {
      advance();
      collect();
      if (length(unscored_) * model_.size() >= kPassRoom) score_folds();
      admit();
    }
    score_folds();
  }

  void begin(const Evaluation& null) {
    const auto constant_alone = std::make_shared<SharedCurvature>(SharedCurvature{{0}, Matrix(1, 1)});
    constant_alone->matrix(0, 0) = 1;
    const Indices columns =
        PathSearch(sequences_[0].rows, 0, path_.penalties[0], null, constant_alone).wanted_columns();
    if (length(columns) > kMostPathCoefficients) {
      stop(0, PathEnd::too_many_coefficients);
      return;
    }
    const auto first = std::make_shared<SharedCurvature>(
        SharedCurvature{columns, model_.run(passes::SomeInformation{null.coefficients, columns}).table});
    for (Sequence& each : sequences_) {
      each.latest = null;
      each.curvature = first;
      if (each.rows.fold == kNoFold) continue;
      // A guess at the fold's own likelihood here. A deviance of 0 marks it as one.
      const double share = each.rows.weight / sequences_[0].rows.weight;
      scale(each.latest.gradient, share);
      each.latest.weight *= share;
      each.latest.deviance = 0;
    }
  }

  void admit() {
    const bool is_expensive = model_.source.passes_are_expensive();
    // Starts from further ahead are poorer, which pays only while reading the rows is much of a pass's cost.
    const bool reaches_far = is_expensive || sequences_.size() == 1;
    const Index window = reaches_far ? 24 : 8, stride = reaches_far ? 8 : 5;
    constexpr double kLeastRatio = 0.4;  // a coarse grid is taken one penalty at a time
    const auto is_in_reach = [&](const Sequence& each) {
      const double ratio = path_.penalties[each.next] / path_.penalties[std::max<Index>(each.frontier, 0)];
      return each.next <= each.frontier + (ratio > kLeastRatio ? stride : 1);
    };
    const auto room = static_cast<Index>(std::clamp(kPassRoom / model_.size(), 1.0, 256.0));
    for (Sequence& each : sequences_)
      while (each.next < end_ && is_in_reach(each) && each.in_flight < window && length(searches_) < room) {
        searches_.emplace_back(each.rows, each.next, path_.penalties[each.next], each.latest, each.curvature);
        ++each.next;
        ++each.in_flight;
      }
  }

  Sequence& sequence_of(const PathSearch& search) { return sequences_[search.training.fold + 1]; }

  // One new X'WX a pass is offered to all. A search that it has not served by then gets one of its own.
  std::vector<PathSearch*> choose_curvatures() {
    constexpr int kPatience = 5;
    constexpr double kRoom = 1 << 25;  // doubles in all of them
    std::vector<PathSearch*> wanting, chosen;
    for (PathSearch& search : searches_)
      if (search.wants_curvature) wanting.push_back(&search);
    std::stable_sort(wanting.begin(), wanting.end(), [](auto* a, auto* b) { return a->number < b->number; });
    double size = 0;
    for (Index k = 0; k < length(wanting) && size < kRoom; ++k) {
      if (k != length(wanting) / 2 && wanting[k]->iterations < kPatience) continue;
      Indices columns = wanting[k]->wanted_columns();
      if (length(columns) > kMostPathCoefficients) {
        wanting[k]->state = PathSearch::failed;
        too_many_ = true;
        continue;
      }
      size += std::pow(length(columns), 2);
      chosen.push_back(wanting[k]);
      chosen_columns_.push_back(columns);
      model_.pass.ask(
          passes::SomeInformation{wanting[k]->sound_point(), std::move(columns), wanting[k]->training.fold});
    }
    return chosen;
  }

  void advance() {
    chosen_columns_.clear();
    const std::vector<PathSearch*> chosen = choose_curvatures();
    Gradients request{Matrix(length(searches_), model_.size()), {}};
    for (const PathSearch& search : searches_) {
      std::copy(search.trial.begin(), search.trial.end(), request.coefficients.row(length(request.folds)));
      request.folds.push_back(search.training.fold);
    }
    model_.pass.ask(std::move(request));
    const Answers answers = model_.run_pass();

    for (Index k = 0; k < length(chosen); ++k) {
      const auto fresh = std::make_shared<SharedCurvature>(SharedCurvature{
          std::move(chosen_columns_[k]), std::move(unbox<passes::MatrixSums>(*answers[k]).table)});
      if (!(fresh->matrix(0, 0) > 0)) continue;
      const bool has_all = length(fresh->columns) == model_.size();
      for (Sequence& each : sequences_)
        if (&each == &sequence_of(*chosen[k]) || (has_all && chosen.size() == 1)) each.curvature = fresh;
      for (PathSearch& search : searches_)
        if (search.iterations < 3 && search.wants_curvature && sequence_of(search).curvature == fresh)
          search.curvature = fresh;
      chosen[k]->curvature = fresh;
      chosen[k]->wants_curvature = false;
    }
    const Matrix& table = unbox<passes::MatrixSums>(*answers.back()).table;
    std::vector<PathSearch*> all;
    for (PathSearch& search : searches_) all.push_back(&search);
    const auto shares = threads_for(30.0 * length(all) * std::pow(length(all[0]->curvature->columns), 2),
                                    model_.source.threads);
    // A new X'WX is worth having sooner if it costs little beside the gradients of the searches that share
    // it.
    const double slow_rate = model_.size() <= std::min(PathSearch::kFewColumns, 3 * length(all)) ? 0.1 : 0.5;
    parallel_for(shares, [&](int share) {
      for (Index k = share; k < length(all); k += shares)
        if (all[k]->state == PathSearch::searching)
          all[k]->observe(evaluation(all[k]->trial, table, k), slow_rate);
    });
  }

  void stop(Index end, PathEnd reason) {
    if (end >= end_) return;
    end_ = end;
    path_.end = reason;
  }

  void record(const PathSearch& search) {
    const Index k = search.number, fold = search.training.fold;
    const Evaluation& at = search.best;
    if (fold != kNoFold) {
      unscored_[{fold, k}] = search.trial;
      return;
    }
    std::copy(search.trial.begin(), search.trial.end(), path_.coefficients.row(k));
    path_.deviances[k] = at.deviance - 2 * dot(at.gradient, plus_scaled(search.trial, -1, at.coefficients));
    path_.iterations[k] = search.iterations;
    if (path_.deviances[k] < separated_deviance()) stop(k + 1, PathEnd::separated);
  }

  // Tries the folds' finished fits on the rows that they left out.
  void score_folds() {
    if (unscored_.empty()) return;
    passes::HeldOutDeviances request{Matrix(length(unscored_), model_.size()), {}};
    for (const auto& [place, coefficients] : unscored_) {
      std::copy(coefficients.begin(), coefficients.end(), request.coefficients.row(length(request.folds)));
      request.folds.push_back(place.first);
    }
    const Matrix deviances = model_.run(std::move(request)).table;
    const double* deviance = deviances.values.data();
    for (const auto& entry : std::exchange(unscored_, {})) {
      const auto [fold, k] = entry.first;
      path_.fold_deviances(fold, k) = *deviance++;
    }
  }

  void collect() {
    for (auto search = searches_.begin(); search != searches_.end();) {
      Sequence& own = sequence_of(*search);
      if (search->number >= own.frontier && search->state != PathSearch::failed && search->is_close()) {
        own.frontier = search->number;
        own.latest = search->best;
      }
      if (search->state == PathSearch::settled) record(*search);
      if (search->state == PathSearch::failed) {
        own.next = length(path_.penalties);
        if (own.rows.fold == kNoFold)
          stop(search->number, too_many_ ? PathEnd::too_many_coefficients : PathEnd::not_converged);
      }
      if (search->state == PathSearch::searching && search->number < end_) {
        ++search;
      } else {
        --own.in_flight;
        ++done_;
        search = searches_.erase(search);
      }
    }
    if (options_.report) options_.report(done_, length(path_.penalties) * length(sequences_));
  }

  Model& model_;
  const PathOptions& options_;
  Path& path_;
  std::vector<Sequence> sequences_;  // of all the rows, and then without each fold
  std::list<PathSearch> searches_;
  std::map<std::pair<Index, Index>, Vector> unscored_;  // coefficients, by fold and penalty
  std::vector<Indices> chosen_columns_;
  Vector perfect_;  // each fold's deviance if its counts were fitted exactly
  double least_deviance_ = 0;
  Index end_ = 0, done_ = 0;
  bool too_many_ = false;
};

// Fits the unpenalised columns alone, by Newton's method with step halving. It forms X'WX of those columns
// only, since that of all the columns may not fit in memory. Gives nothing if they separate the outcomes.
std::optional<Vector> null_coefficients(Model& model, const PathOptions& options, const Totals& totals) {
  constexpr int kMostSteps = 50;
  Vector b(model.size());
  const bool has_intercept = options.columns[0] == 0;
  if (has_intercept) b[0] = std::log(totals.events / totals.non_events);
  if (options.unpenalised.empty() && !(has_intercept && model.layout.has_offset)) return b;
  Indices columns = options.unpenalised;
  columns.push_back(0);
  std::sort(columns.begin(), columns.end());
  const Index n = length(columns);
  Point point = model.evaluate(b, false);
  for (int iteration = 0; iteration < kMostSteps; ++iteration) {
    const Matrix h = model.run(passes::SomeInformation{point.coefficients, columns}).table;
    Vector floors(n), step(n), change(model.size());
    for (Index k = 0; k < n; ++k) {
      floors[k] = k > 0 || has_intercept ? 1e-12 * h(k, k) : kInfinity;
      step[k] = point.sums.gradient[columns[k]];
    }
    Cholesky(h, floors).solve(step);
    for (Index k = 0; k < n; ++k) change[columns[k]] = step[k];
    const double size = model.run(passes::Extremes{change, {Vector(model.size()), 1}}).largest_outside;
    if (size < 1e-9) return plus_scaled(point.coefficients, 1, change);
    for (double distance = std::min(1.0, 5 / size);; distance /= 2) {
      Point next = model.evaluate(plus_scaled(point.coefficients, distance, change), false);
      if (!(next.sums.deviance <= point.sums.deviance * (1 + 1e-12)) && distance > 1e-9) continue;
      point = std::move(next);
      break;
    }
    if (iteration > 25 && size > 0.5) break;  // rows that are separated move out by 1 at every step
  }
  return std::nullopt;
}

}  // namespace

Path fit_path(Source& source, const PathOptions& options) {
  const Layout& layout = source.layout;
  require(!options.columns.empty() && options.count > 0, "a path needs columns and penalties");
  for (const Indices* columns : {&options.columns, &options.unpenalised})
    for (Index j : *columns) require(j >= 0 && j < layout.columns(), "a column is out of range");
  Options plain;
  plain.columns = options.columns;
  Model model(source, plain);
  Path path;
  path.centre = model.pass.basis.centre;
  path.totals = model.totals();
  if (path.totals.invalid != 0 || !(path.totals.events > 0 && path.totals.non_events > 0))
    throw BadValues("the response or the weights are not valid");
  path.null_deviance = model.likelihood().null_deviance(model, path.totals);
  path.totals.rows = options.undivided_rows.value_or(path.totals.rows);
  if (const auto start = null_coefficients(model, options, path.totals)) {
    Tracer(model, options, path).run(*start);
  } else {
    path.end = PathEnd::unpenalised_separate;
  }
  // A last fit that puts every row on its own side shows separation too. With more columns than rows that is
  // always possible, so it is not reported.
  if (path.end == PathEnd::complete && path.totals.rows > length(options.columns)) {
    const double* last = path.coefficients.row(path.coefficients.rows - 1);
    const Vector b(last, last + model.size());
    if (model.run(passes::Extremes{b, {b, -kInfinity}}).least_inside > 0) path.end = PathEnd::separated;
  }
  return path;
}

}  // namespace fastlogit
