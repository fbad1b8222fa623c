// Rough times in nanoseconds, for choosing among ways to the same answer. Only their ratios matter, and only
// where those are far from 1.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

struct Costs {
  double pass;    // that gives a gradient, or a product with X'WX
  double matrix;  // forming X'WX and factorising it

  Costs(const Model& model, const Totals& totals) {
    const Layout& layout = model.layout;
    const double dense = layout.first_level(), columns = layout.columns();
    const double entries = length(layout.levels) + model.source.sparse_entries_per_row();
    const double reading =
        model.source.passes_are_expensive() ? 5e7 + totals.rows * 4 * (dense + entries) : 0;
    const double pair = columns > 1000 ? 3 : 1;  // beyond the cache
    const double products = 0.025 * dense * dense + 0.3 * dense * entries + pair * entries * entries;
    pass = reading + totals.rows * (10 + dense + 3 * entries) + 20.0 * layout.size();
    matrix = pass + totals.rows * products + (20 + 0.05 * layout.cells) * columns * columns +
             0.012 * columns * columns * columns;
  }
};

}  // namespace fastlogit
