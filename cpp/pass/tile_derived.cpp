// A tile's derived columns, which are linear combinations of its others.
//
// A derived column is what is left of a nearly collinear one, so its terms nearly cancel. Where rounding a
// product would then show, the combination is worked out again in double-double arithmetic.
#include "pass/tile.hpp"
#include "runtime/twofold.hpp"

namespace fastlogit {

void Tile::load_derived(const Rows& from, const Basis& basis) {
  for (Index k = 0; k < length(basis.derived); ++k) {
    double* out = column(layout.first_level() + k);
    std::fill_n(out, padded_rows, 0.0);
    add_linear(basis.derived[k], out);
    if (likelihood_->keeps_columns() && cancels_a_product(*from.block, basis.centre, basis.derived[k], out))
      combine_exactly(from, basis.centre, basis.derived[k], out);
  }
}

// Whether a derived column is so much smaller than a product in it that rounding the product would show.
bool Tile::cancels_a_product(const Block& block, const Vector& centre, const Vector& shares,
                             const double* sum) {
  constexpr double kMostCancelled = 1e6;  // which leaves ten digits
  const double* b = shares.data() + layout.cells;
  double product = 0, result = 0;
  for (Index j = 0; j < layout.numeric; ++j)
    for (Index i = 0; i < rows && block.numeric[j].size() > 1; i += 8)
      product = std::max(product, std::abs(b[1 + j] * (column(1 + j)[i] + centre[j])));
  for (const Levels& f : factors)
    for (Index i = 0; i < rows && f.slopes(); ++i)
      product = std::max(product, std::abs(b[layout.first_level() + f.first + f.level[i]] * f.multiplier[i]));
  for (Index i = 0; i < rows && product > 0; ++i)
    result = std::max(result, prior[i] > 0 ? std::abs(sum[i]) : 0);
  return product > kMostCancelled * result;
}

// The same combination of the raw values, in twice the precision.
void Tile::combine_exactly(const Rows& from, const Vector& centre, const Vector& shares, double* out) {
  const Block& block = *from.block;
  const double* b = shares.data() + layout.cells;
  for (Index i = 0; i < rows; ++i) {
    if (std::binary_search(left_out_.begin(), left_out_.end(), i)) continue;
    const auto product_of = [&](const Product& parts) {
      Twofold product{1};
      for (const View& part : parts) product = product * value_at(part, from.first + i);
      return product;
    };
    Twofold sum{b[0]};
    for (const Levels& f : cells) sum = sum + Twofold{shares[f.first + f.level[i]]};
    for (Index j = 0; j < layout.numeric; ++j)
      if (b[1 + j] != 0) sum = sum + (product_of(block.numeric[j]) + Twofold{-centre[j]}) * b[1 + j];
    for (Index k = 0; k < length(factors); ++k)
      sum = sum + product_of(block.factors[k].multiplier) *
                      b[layout.first_level() + factors[k].first + factors[k].level[i]];
    for (Index k = layout.sparse ? sparse_starts[i] : 0; layout.sparse && k < sparse_starts[i + 1]; ++k)
      sum = sum + Twofold{sparse_values[k]} * b[layout.first_level() + sparse_indices[k]];
    out[i] = sum.high + sum.low;
  }
}

}  // namespace fastlogit
