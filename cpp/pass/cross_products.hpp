// X'r and X'WX, for whatever residuals r and weights W a kind of pass puts in the tile.
#pragma once

#include <functional>

#include "pass/derivatives.hpp"

namespace fastlogit {

// X'r alone.
class GradientTables {
 public:
  GradientTables(const Shape& shape, Tables& tables);
  void add(Tile& tile);
  Vector unpack();

 private:
  const Shape shape_;
  Tables& tables_;
  const Index dense_, by_level_, by_cell_;  // where each table starts
};

// Sets the tile's residuals and weights, and returns its deviance.
using Weigh = std::function<double(Tile&)>;

std::unique_ptr<Tally<Derivatives>> tally_gradient(const Shape& shape, Weigh weigh);
std::unique_ptr<Tally<Derivatives>> tally_information(const Shape& shape, Weigh weigh);

}  // namespace fastlogit
