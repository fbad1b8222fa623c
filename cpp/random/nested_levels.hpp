// The random effects of a chain of nested factors, such as classes within schools, for the rows of one tile.
//
// An effect is sd * u, where u is standard normal. With A = Z diag(sd), the Hessian of minus the
// log-posterior of u is H = A'WA + I. Nested levels form a tree, so H is factorised without fill by
// eliminating each level into its parent, from the innermost factor outwards. A tile holds whole levels of
// the outermost factor.
#pragma once

#include "pass/tile.hpp"

namespace fastlogit {

class NestedLevels {
 public:
  struct Level {
    Index first, last;  // its rows in the tile
    Index parent;       // among the levels of the factor before, or -1
    Index code;         // among all the levels of its own factor
    double mode = 0;    // of u
    // Once the levels inside it are eliminated: the sum of its weights W, and its pivot 1 + sd^2 W.
    double weight = 0, pivot = 1;
    double solution = 0;  // its entry of the last solve
    double shift = 0;     // what that solve adds to its rows' log-odds, with its ancestors' entries
  };

  // The standard deviations are those of the factors from the outermost inwards, and must outlive this.
  explicit NestedLevels(const Vector& sds) : sds_(sds), levels_(sds.size()) {}

  // Finds the posterior modes, given log-odds in tile.eta that lack these effects. It leaves tile.eta with
  // them, the rows weighed there, and H factorised. The last step moves no row by more than `tolerance`.
  // Returns the deviance of the rows plus the sum of u^2.
  double find_modes(Tile& tile, double tolerance);

  // Solves H x = A' values, where `values` has one entry for each row, and puts A x in `shifts`.
  void solve(const double* values, double* shifts);

  double log_determinant() const;
  Index depth() const { return length(levels_); }
  const std::vector<Level>& at(Index depth) const { return levels_[depth]; }

 private:
  void find_levels(const Tile& tile);
  void factorise(const Tile& tile);
  void solve_levels(const double* values, bool with_prior);
  double take_step(Tile& tile);

  const Vector& sds_;
  std::vector<std::vector<Level>> levels_;
  std::vector<std::int32_t> codes_;
  Vector step_shares_;
};

}  // namespace fastlogit
