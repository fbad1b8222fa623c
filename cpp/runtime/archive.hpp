// Objects as bytes, for sending between the processes of one job. It is not a storage format.
//
// A type takes part by listing its members: `auto fields() { return std::tie(a, b); }`. That one list serves
// for both writing and reading.
#pragma once

#include <cstring>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>

#include "runtime/types.hpp"

namespace fastlogit {

class Archive {
 public:
  Archive() = default;                                                        // to write
  explicit Archive(std::string_view bytes) : unread_(bytes), reads_(true) {}  // to read

  bool reads() const { return reads_; }
  std::string take() { return std::move(written_); }
  static void check(bool condition) { require(condition, "a message between processes is damaged"); }

  template <class T>
  void operator()(T& item) {
    if constexpr (std::is_trivially_copyable_v<T>) {
      bytes(&item, sizeof item);
    } else {
      std::apply([&](auto&... field) { ((*this)(field), ...); }, item.fields());
    }
  }

  template <class T, class Allocator>
  void operator()(std::vector<T, Allocator>& items) {
    items.resize(count(items.size()));
    if constexpr (std::is_trivially_copyable_v<T>) {
      bytes(items.data(), items.size() * sizeof(T));
    } else {
      for (T& item : items) (*this)(item);
    }
  }

  void operator()(std::string& text) {
    text.resize(count(text.size()));
    bytes(text.data(), text.size());
  }

  template <class Values>
  void operator()(MatrixOf<Values>& matrix) {
    (*this)(matrix.rows);
    (*this)(matrix.cols);
    (*this)(matrix.values);
    check(matrix.rows * matrix.cols == length(matrix.values));
  }

  std::size_t count(std::size_t n) {
    bytes(&n, sizeof n);
    check(!reads_ || n <= unread_.size());
    return n;
  }

 private:
  void bytes(void* place, std::size_t n) {
    if (n && !reads_) written_.append(static_cast<const char*>(place), n);
    if (!n || !reads_) return;
    check(n <= unread_.size());
    std::memcpy(place, unread_.data(), n);
    unread_.remove_prefix(n);
  }

  std::string written_;
  std::string_view unread_;
  bool reads_ = false;
};

}  // namespace fastlogit
