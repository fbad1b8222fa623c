// The effects that a model has beside its columns, with one coefficient for each "cell" of rows. This class
// is the absence of any. A cube's cells are estimates like the others, whereas the levels of absorbed factors
// get no errors and are reported apart. Both are in nuisance.cpp.
#pragma once

#include "algebra/normal_equations.hpp"
#include "fit/options.hpp"

namespace fastlogit {

class Model;
struct Estimate;
struct Meat;

class Nuisance {
 public:
  virtual ~Nuisance() = default;

  // Throws if the options ask for something that these effects rule out.
  virtual void check(const Options&) const {}
  // Whether there are any effects. If so, they take the place of the intercept.
  virtual bool has_cells() const { return false; }
  // How many of the leading coefficients are left out of what the caller gives and gets.
  virtual Index hidden_cells(const Layout&) const { return 0; }
  // Whether every coefficient gets a standard error, and a place in the Wald test.
  virtual bool has_errors_for_all() const { return true; }

  // The inverse of the information, for the coefficients that get errors.
  virtual Covariance inverse(const NormalEquations& information) const { return information.inverse(); }
  // The weighted mean of each column in each cell that gets errors.
  virtual Matrix cell_means(const NormalEquations& information) const { return information.cell_means(); }
  // The reciprocal of each such cell's weight in X'WX.
  virtual Vector cell_reciprocals(const Derivatives&) const { return {}; }
  // The meat of the sandwich, with the effects swept out of the scores.
  virtual Meat meat(Model& model, const Vector& coefficients, const NormalEquations& bread,
                    const Matrix& cell_means) const;
  // Puts a finished estimate in the form that the caller gets.
  virtual void report(Estimate&, const Layout&) const {}
};

// The one place where the nuisance effects are chosen.
const Nuisance& choose_nuisance(const Layout& layout, const Options& options);

}  // namespace fastlogit
