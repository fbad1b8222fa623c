// One thread's running sums for one request, laid out for fast updates rather than for algebra.
#pragma once

#include "pass/boxed.hpp"
#include "pass/tile.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {

// What a request returns. Sums add, so threads, chunks and an engine's workers are all the same thing.
class AnySums : public Box {
 public:
  virtual std::unique_ptr<AnySums> plus(const AnySums& other) const = 0;
  virtual std::unique_ptr<AnySums> copy() const = 0;
};

template <class Sums>
class BoxedSums final : public BoxOf<BoxedSums<Sums>, Sums, AnySums> {
 public:
  using BoxOf<BoxedSums, Sums, AnySums>::BoxOf;

  std::unique_ptr<AnySums> plus(const AnySums& other) const override {
    auto sum = std::make_unique<BoxedSums>(this->content);
    sum->content += dynamic_cast<const BoxedSums&>(other).content;
    return sum;
  }
  std::unique_ptr<AnySums> copy() const override { return std::make_unique<BoxedSums>(this->content); }
};

template <class Sums>
Sums& unbox(AnySums& box) {
  return dynamic_cast<BoxedSums<Sums>&>(box).content;
}

template <class Allocator>
void add_sums(std::vector<double, Allocator>& to, const std::vector<double, Allocator>& from) {
  require(to.size() == from.size(), "these sums come from different models, so they cannot be added");
  add_scaled(to.data(), 1, from.data(), length(from));
}

// A tally's numbers, in one allocation. It is made by the thread that fills it, and all threads share the
// work of adding them up.
class Tables {
 public:
  // Returns where `count` more zeros will start.
  Index reserve(Index count) { return std::exchange(size_, size_ + round_up(count, 8)); }
  Index size() const { return size_; }
  void allocate() {
    if (!std::exchange(is_allocated_, true)) buffer_ = Buffer(size_);
  }
  double* operator[](Index start) { return buffer_.data() + start; }
  Matrix matrix(Index start, Index rows, Index cols) {
    Matrix copy(rows, cols);
    std::copy_n((*this)[start], rows * cols, copy.values.data());
    return copy;
  }
  // Adds part `share` of `shares` of the other's.
  void absorb(Tables& other, int share, int shares) {
    const Index first = share_start(size_, shares, share), last = share_start(size_, shares, share + 1);
    if (other.is_allocated_) add_scaled((*this)[first], 1, other[first], last - first);
  }

 private:
  Buffer buffer_;
  Index size_ = 0;
  bool is_allocated_ = false;
};

// How a tally's work for each row grows with the columns. It decides the size of tiles and the threads.
enum class CostPerRow { none, linear, quadratic };

class AnyTally {
 public:
  explicit AnyTally(CostPerRow for_each_row) : cost(for_each_row) {}
  virtual ~AnyTally() = default;

  virtual void add(Tile& tile) = 0;
  // Takes in whatever another thread's tally, of the same type, keeps outside its tables.
  virtual void absorb(AnyTally&) {}
  virtual std::unique_ptr<AnySums> boxed_sums() = 0;

  const CostPerRow cost;
  Tables tables;
  Index repeats = 1;     // how many times it does that work
  int shares = 1;        // the number of threads among which the rows are dealt
  Index other_size = 0;  // the doubles that it may keep outside them
};

template <class Sums>
class Tally : public AnyTally {
 public:
  using AnyTally::AnyTally;
  virtual Sums finish() = 0;

 private:
  std::unique_ptr<AnySums> boxed_sums() final { return std::make_unique<BoxedSums<Sums>>(finish()); }
};

}  // namespace fastlogit
