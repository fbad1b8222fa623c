// The likelihood of the rows in a tile. It is called once for a tile, never once for a row.
//
// To add a likelihood, derive from TileLikelihood in this folder and return it from likelihood_for().
#pragma once

#include <memory>

#include "data/block.hpp"
#include "kernels/kernels.hpp"

namespace fastlogit {

class Tile;

// Each tile has its own, so an implementation may keep working space without a lock.
class TileLikelihood {
 public:
  virtual ~TileLikelihood() = default;

  // From the tile's eta, sets each row's residual (the derivative of the log-likelihood in its eta) and its
  // weight (minus the second derivative). With `keep_means`, it also sets mu and one_minus_mu. Returns the
  // deviance.
  virtual double weigh(Tile& tile, bool keep_means) = 0;

  // The tile's eta holds x'direction. This writes each row's margin, which is positive if moving along the
  // direction for ever would fit that row perfectly. It leaves in eta a number that is 0 for the rows which
  // the direction does not affect.
  virtual void find_margins(Tile& tile, double* margins) = 0;

  // Called when the tile has loaded the numeric columns of `from`, and before it loads any others.
  virtual void prepare_columns(Tile& /*tile*/, const Rows& /*from*/) {}
  // Called when separated rows have lost their prior weight.
  virtual void after_excluding_rows(Tile& /*tile*/) {}

  // Whether prepare_columns() leaves each column as the block's values less the basis's centre.
  virtual bool keeps_columns() const = 0;
  // Whether the information is X'WX with a diagonal W.
  virtual bool has_independent_rows() const = 0;
  // What a row costs beyond the logistic function, counted in factors. It only helps to choose the threads.
  virtual Index extra_cost() const { return 0; }
};

// Chooses the likelihood's arithmetic on a tile's rows. What the fit asks of it is in choose_likelihood().
std::unique_ptr<TileLikelihood> likelihood_for(const Layout& layout);

// Kernels::logistic for any number of rows (a multiple of kRowMultiple). Returns their deviance.
double logistic_deviance(Tile& tile, const Logistic& rows, Index count);

// Weighs the tile's rows as independent, whatever its likelihood is: the residual is prior (y - mu), and the
// weight is prior mu (1 - mu). Returns the deviance.
double weigh_as_independent(Tile& tile, bool keep_means);

}  // namespace fastlogit
