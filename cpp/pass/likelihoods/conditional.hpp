// The likelihood conditional on each stratum's number of events, which is free of the strata's intercepts.
//
// The tile's groups are the strata. This file prepares their columns and visits them in turn; stratum.hpp has
// the recursion for one stratum.
#pragma once

#include <functional>

#include "pass/likelihoods/stratum.hpp"
#include "pass/likelihoods/tile_likelihood.hpp"

namespace fastlogit {

class ConditionalTileLikelihood final : public TileLikelihood {
 public:
  double weigh(Tile& tile, bool /*keep_means*/) override { return weigh_and_visit(tile, {}); }
  void find_margins(Tile& tile, double* margins) override;
  void prepare_columns(Tile& tile, const Rows& from) override;
  void after_excluding_rows(Tile& tile) override;

  bool keeps_columns() const override { return false; }
  bool has_independent_rows() const override { return false; }
  Index extra_cost() const override { return 8; }

  // As weigh(), for a pass that also wants the information. `visit` sees each stratum that has both outcomes,
  // while its rows still have their weights as if they were independent, and says where that information
  // goes.
  using Visitor = std::function<Stratum::Rows(Index first, Index last)>;
  double weigh_and_visit(Tile& tile, const Visitor& visit);

 private:
  void centre_within_strata(Tile& tile, Index columns);

  Stratum stratum_;
  std::vector<std::int32_t> references_;  // for each row, the row whose values are subtracted from it
};

}  // namespace fastlogit
