// Fits one candidate's model from the fit of the shared columns, with or without Firth's penalty.
//
// The carriers are the rows in which a rare candidate is not 0. Its coefficient may have far to go, but it
// moves only their log-odds. So the iterations read just the carriers, and take the other rows' deviance to
// be a quadratic. Each exact pass over all the rows renews that quadratic, and the fit ends only when such a
// pass leaves no step to take. A common candidate has no carriers set apart, which makes this Fisher scoring.
#pragma once

#include "algebra/cholesky.hpp"
#include "fit/many/dense_rows.hpp"

namespace fastlogit {

// The deviance that is being minimised, and its derivatives, at some coefficients.
struct ScanPoint {
  Vector coefficients;
  LikelihoodSums plain;  // without the penalty
  double deviance = 0;   // with it
  Vector score;          // with it
};

// What all the candidates have in common.
struct ScanDesign {
  bool has_intercept = true;  // if not, the constant's coefficient stays at 0
  Vector units;               // a typical size of each shared column's values

  // Factorises X'WX, or just its shared columns. Gives nothing if they are close to collinear.
  std::optional<Cholesky> factorise(const Matrix& information, bool with_candidate) const;
};

struct CandidateEstimate {
  ScanPoint point;
  Matrix inverse;  // of X'WX
};

class CarrierFit {
 public:
  // `carriers` has either all the rows in which the candidate is not 0, or no rows. `unit` is a typical size
  // of the candidate's values. The arguments must outlive this.
  CarrierFit(const ScanDesign& design, const CandidateRows& rows, const CandidateRows& carriers, double unit,
             bool firth);

  // Makes the first quadratic from the shared model's fit, and the rows that are carriers or have the
  // candidate missing. Returns whether that worked.
  bool start(const ScanPoint& shared, const Indices& carriers_and_gaps);
  // These give nothing if the fit does not converge readily.
  std::optional<CandidateEstimate> estimate() const;
  // The least deviance with the candidate's coefficient at 0. Firth's penalty is still that of all columns.
  std::optional<double> deviance_at_zero() const;

 private:
  // Stands in for the rows that are not carriers. Their X'WX is held at its value at `centre`.
  struct Quadratic {
    Vector centre, score;
    Matrix information;
  };

  std::optional<ScanPoint> penalised(const CandidateRows& rows, Vector coefficients,
                                     LikelihoodSums sums) const;
  std::optional<ScanPoint> exact(const Vector& coefficients) const;
  std::optional<ScanPoint> approximate(const Quadratic& others, const Vector& coefficients) const;
  std::optional<Quadratic> match(const ScanPoint& point) const;
  std::optional<ScanPoint> minimise(const Quadratic& others, bool is_free) const;
  std::optional<ScanPoint> converge(bool is_free, double last_step) const;
  double step_size(const Vector& step) const;
  Vector shortened(Vector step, double longest) const;

  const ScanDesign& design_;
  const CandidateRows &rows_, &carriers_;
  const double unit_;
  const bool firth_;
  Quadratic first_;
};

}  // namespace fastlogit
