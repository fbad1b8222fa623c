// An approximate Cholesky factor of a weighted graph's Laplacian (Kyng and Sachdeva, 2016).
//
// Eliminating a vertex joins all its neighbours. Where they are few that is done exactly, so chains and bands
// get their true factor. Otherwise a random tree with the same expectation stands in, so no graph can fill
// in.
#pragma once

#include <random>

#include "data/combinations.hpp"

namespace fastlogit {

class Laplacian {
 public:
  struct Edge {
    Code to;
    double weight;
  };

  // It may spend about `budget` edges on exact elimination.
  Laplacian(Index vertices, double budget) : edges_(vertices), budget_(budget) {}

  void connect(Code a, Code b, double weight);
  // Adds what is left by eliminating an outside vertex with these edges, which are rearranged.
  void connect_all(std::vector<Edge>& star);
  // After all the edges are in.
  void factorise();

  // Each vertex has `width` values side by side. The last vertex of each connected group is held at 0.
  void solve(double* values, Index width) const;

 private:
  std::vector<std::vector<Edge>> edges_;
  double budget_;
  std::minstd_rand random_;
  Vector tails_;

  std::vector<Code> order_;
  Indices starts_{0};
  std::vector<Edge> shares_;  // of each eliminated vertex's weight, by neighbour
  Vector reciprocals_;
};

}  // namespace fastlogit
