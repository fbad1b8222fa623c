// The conditional likelihood of one stratum: the chance that its events fell where they did, given their
// number.
//
// The rows are taken as independent, with an intercept that makes that number a likely one. Every quantity is
// then a probability, made from others by convex mixtures, so nothing overflows. A backward recursion gives
// the chance that the later rows complete the count; a forward one gives each row's chance of being an event,
// and its covariance with the earlier rows.
#pragma once

#include "kernels/kernels.hpp"
#include "runtime/types.hpp"

namespace fastlogit {

class Stratum {
 public:
  // A row stands for `trials` of these. If a stratum has very many, those that are alike are counted instead.
  struct Trial {
    Index row;
    bool is_event;
    Index count = 1;
  };

  // Takes rows [first, last). `trials` may be null, for one each; a row without `prior` weight is left out.
  // Returns whether both outcomes occur: otherwise the stratum says nothing.
  bool load(Index first, Index last, const double* y, const double* prior, const double* trials);
  double weight() const { return weight_; }

  // How far from its mean a count of events with this variance has any chance worth keeping.
  static Index reach(double variance);

  // An intercept at which about as many events are expected as there are.
  double intercept(const double* eta) const;

  // The rows as vectors, `width` apart, for the information: it is the symmetric part of the sum of x v'.
  struct Rows {
    const double* x = nullptr;
    double* v = nullptr;
    Index width = 0;
  };

  // From each row's probabilities at that intercept, adds to its residual and its variance, times the weight.
  // Returns the log of the chance of the count.
  double condition(const double* mu, const double* one_minus_mu, double* residual, double* variance,
                   const Rows& rows);

 private:
  double condition_counts(const double* mu, const double* one_minus_mu, double* residual, double* variance,
                          const Rows& rows) const;
  void choose_windows(const double* mu, const double* one_minus_mu);
  void step_back(Index i, const double* after, double* before, const double* mu,
                 const double* one_minus_mu) const;

  std::vector<Trial> trials_;
  Index size_ = 0, events_ = 0;  // in trials
  double weight_ = 0;

  // Before trial i, the count so far is from low_[i] to high_[i], or else has no chance worth keeping.
  Indices low_, high_;
  Index stride_ = 0;  // of a row of chances, which has a zero at each end of its window
  Vector checkpoints_, completions_, chances_[2], moments_[2], shares_;
};

}  // namespace fastlogit
