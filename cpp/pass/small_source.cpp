#include "pass/small_source.hpp"

#include "pass/kinds/design.hpp"
#include "pass/kinds/likelihood.hpp"
#include "pass/kinds/totals.hpp"

namespace fastlogit {
namespace {

constexpr Index kSmallTileRows = 128;

template <class Kind>
const Kind* only_request(const Pass& pass) {
  return pass.asks_only<Kind>() ? &static_cast<const BoxedRequest<Kind>&>(*pass.requests[0]).content
                                : nullptr;
}

// The coefficients, if all that the pass asks for is the likelihood and both its derivatives there.
const Vector* newton_point(const Pass& pass) {
  if (const auto* request = only_request<passes::Likelihood>(pass))
    return request->with_information ? &request->coefficients : nullptr;
  const auto* design = only_request<passes::Design>(pass);
  return design && design->gain == 1 ? &design->coefficients : nullptr;
}

}  // namespace

bool SmallSource::suits(const Source& source) {
  constexpr Index kMostColumns = 16, kMostRows = 4096;
  const Layout& layout = source.layout;
  const Block* block = source.only_block();
  return block && block->rows <= kMostRows && layout.size() <= kMostColumns &&
         layout.size() == layout.first_level() && !layout.has_groups && !layout.has_offset;
}

SmallSource::SmallSource(const Source& source)
    : MemorySource(source.layout, std::vector<const Block*>{source.only_block()}, source.threads),
      side_(round_up(layout.size(), 4)),
      tile_(layout, 0, kSmallTileRows),
      copies_(Buffer::unfilled((only_block()->rows / kSmallTileRows + 1) * (side_ + 2) * tile_.stride)),
      sums_(Buffer::unfilled((side_ + 1) * side_)) {}

Answers SmallSource::run(const Pass& pass) {
  if (!pass.basis.derived.empty() || !pass.excluded.empty() || !pass.offset.empty())
    return MemorySource::run(pass);
  Answers answers;
  if (const Vector* coefficients = newton_point(pass)) {
    Shape(layout, pass.basis).check_coefficients(*coefficients);
    if (centre_ != pass.basis.centre) load(pass.basis);
    answers.push_back(std::make_unique<BoxedSums<Derivatives>>(derivatives(*coefficients)));
  } else if (pass.asks_only<passes::Count>()) {
    answers.push_back(count(pass));
  } else {
    answers = MemorySource::run(pass);
  }
  return answers;
}

std::unique_ptr<AnySums> SmallSource::count(const Pass& pass) {
  const Shape shape(layout, pass.basis);
  const std::unique_ptr<AnyTally> tally = pass.requests[0]->tally(shape);
  for (Rows rest{only_block(), 0, only_block()->rows}; rest.first < rest.last; rest.first += tile_.rows) {
    tile_.load_response(rest);
    tally->add(tile_);
  }
  return tally->boxed_sums();
}

void SmallSource::load(const Basis& basis) {
  const Index stride = tile_.stride, used = layout.size() * stride;
  for (Rows rest{only_block(), 0, only_block()->rows}; rest.first < rest.last; rest.first += tile_.rows) {
    tile_.load_response(rest);
    tile_.load_predictors(rest, basis);
    double* copy = copy_at(rest.first);
    std::copy_n(tile_.column(0), used, copy);
    std::fill(copy + used, copy + side_ * stride, 0.0);
    std::copy_n(tile_.y, tile_.padded_rows, copy + side_ * stride);
    std::copy_n(tile_.prior, tile_.padded_rows, copy + (side_ + 1) * stride);
  }
  centre_ = basis.centre;
}

Derivatives SmallSource::derivatives(const Vector& coefficients) {
  const Index columns = layout.size(), stride = tile_.stride, all_rows = only_block()->rows;
  double *gram = sums_.data(), *gradient = gram + side_ * side_;
  std::fill(gram, gradient + side_, 0.0);
  const Kernels& kernel = tile_.kernel;
  Lookahead none;
  double deviance = 0;
  for (Index first = 0; first < all_rows; first += tile_.capacity) {
    const Index rows = round_up(std::min(tile_.capacity, all_rows - first), kRowMultiple);
    const Columns x{copy_at(first), stride, rows, columns};
    const double *y = x.values + side_ * stride, *prior = y + stride;
    std::fill_n(tile_.eta, rows, 0.0);
    kernel.linear(x, coefficients.data(), tile_.eta, none);
    const Logistic weighed{tile_.eta,    y,       prior,  tile_.prior_is_binary, tile_.residual,
                           tile_.weight, nullptr, nullptr};
    deviance += logistic_deviance(tile_, weighed, rows);
    kernel.gradient(x, tile_.residual, gradient, none);
    kernel.gram(x, tile_.weight, tile_.gram_scratch(), gram, none);
  }
  Derivatives sums{deviance, Vector(gradient, gradient + columns), Matrix(columns, columns),
                   UnfilledMatrix(0, columns)};
  for (Index i = 0; i < columns; ++i)
    for (Index j = 0; j <= i; ++j) sums.information(i, j) = sums.information(j, i) = gram[i * side_ + j];
  return sums;
}

}  // namespace fastlogit
