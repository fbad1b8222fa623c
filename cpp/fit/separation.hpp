// Separation: a direction d with x'd >= 0 for every event and <= 0 for every non-event, and not always 0.
// The likelihood rises along it for ever.
//
// A fitted probability near 0 or 1 proves nothing, so the direction itself is found and verified. A guess
// splits the rows in two; it is projected onto the null space of the rows that it does not push outwards;
// and a pass confirms that the others are all on their own side.
#pragma once

#include <optional>

#include "fit/rank.hpp"

namespace fastlogit {

struct Separation {
  HalfSpace rows;  // their margins are at least 1
  // The cells and columns that the other rows leave undetermined, in the user's units.
  std::vector<bool> unidentified;
  Indices columns;        // a full-rank set of columns on the other rows
  Vector coefficients;    // centred, on those columns: the same fit to the other rows
  Vector null_direction;  // of the other rows, as in Rank
};

// `step` is the latest Newton step, which under separation tends to such a direction. The last search of a
// fit tries harder.
std::optional<Separation> find_separation(const Model& model, const Vector& coefficients, const Vector& step,
                                          bool is_last);

// The commonest kind, a level or a dummy with one outcome, shows in the design before any step is taken.
std::optional<Separation> find_pure_columns(const Model& model, const passes::Design& request,
                                            const Derivatives& design);

// Marks what a null vector involves, once it is expressed in the user's units. A part is passed over
// if it is a `negligible` share of the largest.
void mark_unidentified(const Model& model, const Derivatives& sums, const Dependence& dependence,
                       std::vector<bool>& marks, double negligible = 1e-8);

// The rows of the cells whose outcome never varies, if there are any such.
std::optional<HalfSpace> pure_cells(const Layout& layout, const Totals& totals);

// Centred coefficients to add to the fit so that every excluded row is fitted as 0 or 1 to the last digit.
Vector shift_to_limit(const Model& model, const Vector& coefficients);

}  // namespace fastlogit
