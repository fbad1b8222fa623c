// Where Newton's method gets its steps. The answer never depends on which solver gives them.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

struct Step {
  Vector change;
  bool is_complete = true;  // it solves the whole system: no column was left out, and it was not damped
};

class Solver {
 public:
  virtual ~Solver() = default;

  // It may change the model's basis, and then rewrites the point to match.
  virtual Step step(Point& point) = 0;
  // Told of each move that is made.
  virtual void learn(const Point& /*from*/, const Point& /*to*/) {}
};

}  // namespace fastlogit
