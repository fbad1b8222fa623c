#include "pass/kinds/totals.hpp"

namespace fastlogit {
namespace {

class CountTally : public Tally<Totals> {
 public:
  explicit CountTally(Index cells)
      : Tally(CostPerRow::none), cells_(cells), by_cell_(tables.reserve(2 * cells)) {}

  void add(Tile& tile) override {
    const double *y = tile.y, *prior = tile.prior;
    const Index n = tile.rows;
    double *failure = tile.spare, *flaw = tile.eta, *counted = tile.weight;
    for (Index i = 0; i < n; ++i) {
      failure[i] = 1 - y[i];
      flaw[i] = y[i] * failure[i];  // zero only for 0 and 1
      counted[i] = prior[i] > 0 ? 1.0 : 0.0;
    }
    const double rows = dot(counted, counted, n);
    totals_.rows += rows;
    totals_.trials += tile.has_trials ? dot(counted, tile.trials, n) : rows;
    totals_.events += dot(prior, y, n);
    totals_.non_events += dot(prior, failure, n);
    if (!tile.has_trials && dot(flaw, flaw, n) != 0) ++totals_.invalid;
    for (Index i = 0; i < n && !tile.prior_is_binary; ++i)
      totals_.invalid += !(prior[i] >= 0 && flaw[i] >= 0 && (!tile.has_trials || tile.trials[i] >= 0));
    for (const Tile::Levels& f : tile.cells) {
      double* cells = tables[by_cell_] + 2 * f.first;
      for (Index i = 0; i < n; ++i) {
        cells[2 * Index{f.level[i]}] += prior[i] * y[i];
        cells[2 * Index{f.level[i]} + 1] += prior[i] * failure[i];
      }
    }
    if (!tile.layout.has_strata) return;
    tile.for_each_group([&](Index first, Index last) {
      const Index i = std::max_element(prior + first, prior + last) - prior;
      totals_.strata += prior[i] > 0;
      totals_.weight_of_strata += tile.own_weight(i);
    });
  }

  void absorb(AnyTally& other) override { totals_ += static_cast<CountTally&>(other).totals_; }

  Totals finish() override {
    totals_.cell_outcomes = tables.matrix(by_cell_, cells_, 2);
    return std::move(totals_);
  }

 private:
  const Index cells_, by_cell_;
  Totals totals_;
};

}  // namespace

void Totals::operator+=(const Totals& other) {
  for (auto count : {&Totals::rows, &Totals::trials, &Totals::events, &Totals::non_events, &Totals::invalid,
                     &Totals::strata, &Totals::weight_of_strata})
    this->*count += other.*count;
  add_sums(cell_outcomes.values, other.cell_outcomes.values);
}

std::unique_ptr<Tally<Totals>> passes::Count::tally(const Shape& shape) const {
  return std::make_unique<CountTally>(shape.layout.cells);
}

}  // namespace fastlogit
