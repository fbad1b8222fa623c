// A Source answers passes, wherever its rows are. Fitting reaches the data only through it.
#pragma once

#include <memory>

#include "data/compaction.hpp"
#include "pass/pass.hpp"

namespace fastlogit {

class Source {
 public:
  Source(Layout shape, int most_threads) : layout(std::move(shape)), threads(most_threads) {}
  virtual ~Source() = default;

  virtual Answers run(const Pass& pass) = 0;
  template <class Kind>
  typename Kind::Sums answer(Basis basis, Kind request) {
    Pass pass{std::move(basis), {}, {}};
    return std::move(unbox<typename Kind::Sums>(*run(pass.ask(std::move(request)))[0]));
  }
  // About `rows` rows, spread over all the data. It may hold only part of a group.
  virtual std::unique_ptr<Source> sample(Index rows) const = 0;
  // The same rows, such that every sample has all those in which one of `columns` is not at its centre.
  // Null if the rows are not at hand, or if there are more than `most` such.
  virtual std::unique_ptr<Source> with_rows_of(const Indices& /*columns*/, const Vector& /*centre*/,
                                               Index /*most*/) const {
    return nullptr;
  }
  // The rows with one of their added columns put to use, to be read by so many threads.
  virtual std::unique_ptr<Source> variant(Variant /*chosen*/, int /*threads*/) const {
    throw std::invalid_argument("these rows have no added columns");
  }
  virtual std::optional<Compaction> compacted() const { return std::nullopt; }
  // The block, if all the rows are one whole block in memory. Otherwise it is null.
  virtual const Block* only_block() const { return nullptr; }
  // A typical value of each numeric column.
  virtual Vector centres() const = 0;
  // For each column that is a product, roughly what share of it would be left if its parts were centred.
  // For the others, 1.
  virtual Vector fractions_left_by_centring() const = 0;
  virtual double sparse_entries_per_row() const = 0;
  // Whether reading the rows costs more than the arithmetic on them, so that passes should be few.
  virtual bool passes_are_expensive() const = 0;

  const Layout layout;
  const int threads;  // in this process
};

class MemorySource : public Source {
 public:
  MemorySource(const Layout& layout, const std::vector<const Block*>& blocks, int threads);
  MemorySource(const Layout& layout, std::vector<Rows> ranges, int threads);

  Answers run(const Pass& pass) override;
  std::unique_ptr<Source> sample(Index rows) const override;
  std::unique_ptr<Source> with_rows_of(const Indices& columns, const Vector& centre,
                                       Index most) const override;
  std::unique_ptr<Source> variant(Variant chosen, int threads) const override;
  std::optional<Compaction> compacted() const override { return compact(ranges_, threads); }
  const Block* only_block() const override {
    return ranges_.size() == 1 && rows_ == ranges_[0].block->rows && ranges_[0].weight == 1 ? ranges_[0].block
                                                                                            : nullptr;
  }
  Vector centres() const override;
  Vector fractions_left_by_centring() const override;
  double sparse_entries_per_row() const override;
  bool passes_are_expensive() const override { return false; }

 private:
  std::vector<std::pair<const Block*, Index>> probes() const;

  std::vector<Rows> ranges_;
  Index rows_ = 0;
  std::vector<std::shared_ptr<const OwnedBlock>> owned_;
  // The rows that every sample has: where they are in each block, and a copy in which they lie together.
  std::map<const Block*, Indices> rare_rows_;
  std::vector<std::shared_ptr<const OwnedBlock>> rare_copies_;
};

}  // namespace fastlogit
