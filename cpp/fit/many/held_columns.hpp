// The columns that one fit works on, some of which are active. The dense ones are copied side by side, with
// the active ones first, so that the kernels can take them as a tile.
#pragma once

#include "fit/many/column_source.hpp"
#include "runtime/buffer.hpp"

namespace fastlogit {

class HeldColumns {
 public:
  explicit HeldColumns(const ColumnSource& source);
  // The other must have the same source. This one's memory serves again if it is large enough.
  HeldColumns& operator=(const HeldColumns& other);

  const Indices& all() const { return held_; }
  bool holds(Index j) const { return places_[j] != kNotHeld; }
  // Holds just these, which are in ascending order and include the active ones.
  void hold(Indices columns, int threads);
  void activate(Index j);
  void deactivate(Index j);

  // Vectors of coefficients and of scores have a place for every column of the source.
  enum Which { active, held };
  // eta += X coefficients
  void add_linear(Which which, const Vector& coefficients, double* eta);
  // scores = X' residuals
  void score(Which which, const double* residuals, Vector& scores);
  // X'WX between two sets of active columns. The result has kSides columns, and `right` may not have more.
  Matrix products(const Indices& left, const Indices& right, const double* weights);

 private:
  static constexpr Index kNotHeld = -1;

  // The dense columns, or the others, in the order of their places.
  struct Group {
    Indices columns;
    Index active = 0;
    Index count(Which which) const { return which == held ? length(columns) : active; }
  };

  Group& group_of(Index j) { return source_.is_dense(j) ? dense_ : sparse_; }
  double* values(Index place) { return values_.data() + place * stride_; }
  // The kernels take columns in fours, so they read up to three beyond the last.
  Index values_in_use() const { return round_up(length(dense_.columns), 4) * stride_; }
  void move_to_place(Index j, Index place);
  void release(Index j);

  const ColumnSource& source_;
  const Index stride_;
  Indices held_, places_;
  Group dense_, sparse_;
  Buffer values_, weighted_;
  Index capacity_ = 0;
};

}  // namespace fastlogit
