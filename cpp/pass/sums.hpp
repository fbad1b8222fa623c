// What a pass over the rows is asked for, and what it returns. Sums add, so threads, chunks and cluster
// tasks are all the same thing.
#pragma once

#include <string>
#include <string_view>
#include <utility>

#include "runtime/types.hpp"

namespace fastlogit {

// The columns that a pass works in. Numeric columns have `centre` subtracted. Each derived column is a
// linear combination of the cells and centred columns, and follows them in every vector and matrix.
struct Basis {
  Vector centre;
  std::vector<Vector> derived;
};

// The rows on which x'direction, signed towards the observed outcome, exceeds the threshold.
struct HalfSpace {
  Vector direction;
  double threshold = 0;
};

// A covariance matrix without the block between different cells.
struct Covariance {
  Matrix columns;
  Matrix cells_by_columns;
  Vector cell_variances;
};

enum class Want {
  totals,       // counts and weights; reads no predictor
  gradient,     // deviance and gradient
  information,  // those and X'WX
  design,       // the same, with the offset moved from eta to the working response
  support,      // X'X over the rows of positive weight
  firth,        // as information, with each row's leverage added as half a success and half a failure
  meat,         // the sum of each observation's squared score
  scores,       // the score of each cluster
  margins,      // the extremes of signed x'coefficients inside and outside `guide`
  mean,         // the sum of fitted probabilities, as `deviance`, and its gradient
};

struct Request {
  Want want = Want::information;
  Vector coefficients;
  double gain = 1;                // multiplies the residual (design) or the leverage (firth)
  bool sampling_weights = false;  // meat: a weight scales one score instead of repeating it
  Covariance inverse;             // firth
  HalfSpace guide;                // margins

  Request() = default;
  Request(Want what, Vector at) : want(what), coefficients(std::move(at)) {}
};

// Requests that share one reading of the rows.
struct Pass {
  Basis basis;
  std::vector<HalfSpace> excluded;
  std::vector<Request> requests;
};

struct Totals {
  double rows = 0, trials = 0;  // of positive weight
  double events = 0, non_events = 0;
  double invalid = 0;  // rows whose response or weight is out of range

  double weight() const { return events + non_events; }
};

struct Margins {
  double least_inside = kInfinity, most_inside = -kInfinity, largest_outside = 0;
};

struct Sums {
  double deviance = 0;
  Vector gradient;          // of the log-likelihood: cells, then columns
  Matrix information;       // columns by columns
  Matrix cells_by_columns;  // its column 0, the constant's, is also the cells' diagonal
  Totals totals;
  Matrix cell_outcomes;  // totals: each cell's events and non-events
  Margins margins;
  Matrix cluster_scores;
  std::vector<std::pair<Index, double>> cell_scores;  // by cluster * cells + cell, ascending

  Sums& operator+=(const Sums& other);
  void multiply(double factor);  // the deviance and its derivatives
};

// Sorts by key and adds the values of equal keys.
void combine_keys(std::vector<std::pair<Index, double>>& pairs);

// For sending between the processes of one job; not a storage format.
std::string to_bytes(const Pass& pass);
std::string to_bytes(const Sums& sums);
void from_bytes(std::string_view bytes, Pass& pass);
void from_bytes(std::string_view bytes, Sums& sums);

}  // namespace fastlogit
