#include "fit/starts/row_space.hpp"

#include <numeric>

#include "algebra/blas.hpp"
#include "algebra/cholesky.hpp"
#include "fit/fit.hpp"
#include "pass/tile.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

Block with_columns(const Block& block, std::vector<Product> numeric) {
  Block result;
  result.rows = block.rows;
  result.y = block.y;
  result.event = block.event;
  result.trials = block.trials;
  result.weights = block.weights;
  result.offset = block.offset;
  result.keep = block.keep;
  result.numeric = std::move(numeric);
  return result;
}

// Calls use(places, values) for the model's centred columns, a few at a time, so that X is never copied
// whole.
template <class Use>
void for_each_panel(const Model& model, const Block& block, const Use& use) {
  constexpr Index kWidth = 256;
  Index k = 0;
  while (k < length(model.columns)) {
    poll_interrupt();
    Indices places;
    std::vector<Product> numeric;
    Basis basis;
    for (; k < length(model.columns) && length(places) < kWidth; ++k) {
      const Index j = model.columns[k];
      if (j == 0) continue;
      places.push_back(j);
      numeric.push_back(block.numeric[j - 1]);
      basis.centre.push_back(model.pass.basis.centre[j - 1]);
    }
    if (places.empty()) return;
    const Block panel = with_columns(block, std::move(numeric));
    const Layout layout = panel.layout();
    Tile tile(layout, 0, round_up(block.rows, kRowMultiple));
    const Rows all{&panel, 0, block.rows};
    tile.load_response(all);
    tile.load_predictors(all, basis);
    const Columns x = tile.dense();
    use(places, Columns{x.values + x.stride, x.stride, x.rows, length(places)});
  }
}

// The square root of XX', after a little is added to its diagonal. Only a start depends on it.
std::optional<Cholesky> root_of_products(const Model& model, const Block& block) {
  const Index n = block.rows;
  Matrix products(n, n);
  for_each_panel(model, block, [&](const Indices&, Columns x) {
    blas::add_gram(n, x.count, 1, x.values, x.stride, true, products.values.data(), n);
  });
  double trace = 0;
  for (Index i = 0; i < n; ++i) trace += products(i, i);
  if (!(trace > 0 && trace < 1e250)) return std::nullopt;
  for (Index i = 0; i < n; ++i) products(i, i) += 1e-12 * trace / n;
  return Cholesky(std::move(products), Vector(n));
}

}  // namespace

std::optional<Vector> row_space_start(const Model& model) {
  constexpr Index kMostRows = 3000;  // beyond which XX' costs more than the passes that it saves
  const Block* block = model.source.only_block();
  const bool is_dense = model.layout.size() == model.layout.first_level();
  if (!block || !is_dense || block->rows > std::min(kMostRows, length(model.columns) / 2))
    return std::nullopt;
  const std::optional<Cholesky> root = root_of_products(model, *block);
  if (!root) return std::nullopt;

  const Index n = block->rows;
  const Matrix l = root->lower();
  std::vector<Product> numeric;
  for (Index j = 0; j < n; ++j)
    numeric.push_back({View{reinterpret_cast<const char*>(l.row(0) + j), n * Index{sizeof(double)}}});
  const Block square = with_columns(*block, std::move(numeric));
  MemorySource source(square.layout(), std::vector{&square}, model.source.threads);
  Options options;
  options.columns.resize(n + model.options.has_intercept());
  std::iota(options.columns.begin(), options.columns.end(), model.options.has_intercept() ? 0 : 1);
  options.l2 = model.penalty().l2();
  options.errors = Errors::none;
  options.wants_null_deviance = false;
  const Estimate rotated = fit(source, options);
  if (rotated.status != Status::converged) return std::nullopt;

  Vector shares(n), start(model.size());  // of each row in the slopes
  multiply(l, rotated.coefficients.data() + 1, shares.data());
  root->solve(shares);
  start[0] = rotated.coefficients[0];
  for_each_panel(model, *block, [&](const Indices& places, Columns x) {
    for (Index k = 0; k < x.count; ++k) start[places[k]] = dot(x.values + k * x.stride, shares.data(), n);
  });
  return start;
}

}  // namespace fastlogit
