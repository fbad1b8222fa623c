#include "pass/sums.hpp"

#include <cstring>
#include <type_traits>

namespace fastlogit {
namespace {

void add(Vector& to, const Vector& from) {
  require(to.size() == from.size(), "these sums come from different models, so they cannot be added");
  add_scaled(to, 1, from);
}

// One description of each type serves for both writing and reading.
template <class Archive, class T>
void transfer(Archive& archive, T& item);

template <class Archive, class T>
void transfer(Archive& archive, std::vector<T>& items) {
  items.resize(archive.count(items.size()));
  if constexpr (std::is_arithmetic_v<T>) {
    archive.bytes(items.data(), items.size() * sizeof(T));
  } else {
    for (T& item : items) transfer(archive, item);
  }
}

template <class Archive, class T>
void transfer(Archive& archive, T& item) {
  const auto fields = [&](auto&... field) { (transfer(archive, field), ...); };
  if constexpr (std::is_trivially_copyable_v<T>) {
    archive.bytes(&item, sizeof item);
  } else if constexpr (std::is_same_v<T, Matrix>) {
    fields(item.rows, item.cols, item.values);
    require(item.rows * item.cols == length(item.values), "a message between processes is damaged");
  } else if constexpr (std::is_same_v<T, HalfSpace>) {
    fields(item.direction, item.threshold);
  } else if constexpr (std::is_same_v<T, Request>) {
    fields(item.want, item.coefficients, item.gain, item.sampling_weights, item.inverse.columns,
           item.inverse.cells_by_columns, item.inverse.cell_variances, item.guide);
  } else if constexpr (std::is_same_v<T, Pass>) {
    fields(item.basis.centre, item.basis.derived, item.excluded, item.requests);
  } else if constexpr (std::is_same_v<T, Sums>) {
    fields(item.deviance, item.gradient, item.information, item.cells_by_columns, item.totals,
           item.cell_outcomes, item.margins, item.cluster_scores, item.cell_scores);
  } else {
    fields(item.first, item.second);
  }
}

struct Writer {
  std::string out;
  void bytes(const void* from, std::size_t n) {
    if (n) out.append(static_cast<const char*>(from), n);
  }
  std::size_t count(std::size_t n) {
    bytes(&n, sizeof n);
    return n;
  }
};

struct Reader {
  std::string_view in;
  void bytes(void* to, std::size_t n) {
    require(n <= in.size(), "a message between processes is damaged");
    if (n) std::memcpy(to, in.data(), n);
    in.remove_prefix(n);
  }
  std::size_t count(std::size_t n) {
    bytes(&n, sizeof n);
    require(n <= in.size(), "a message between processes is damaged");
    return n;
  }
};

template <class T>
std::string write(const T& item) {
  Writer writer;
  transfer(writer, const_cast<T&>(item));  // a writer changes nothing
  return std::move(writer.out);
}

}  // namespace

Sums& Sums::operator+=(const Sums& other) {
  add(gradient, other.gradient);
  for (auto matrix :
       {&Sums::information, &Sums::cells_by_columns, &Sums::cell_outcomes, &Sums::cluster_scores})
    add((this->*matrix).values, (other.*matrix).values);
  deviance += other.deviance;
  for (auto count : {&Totals::rows, &Totals::trials, &Totals::events, &Totals::non_events, &Totals::invalid})
    totals.*count += other.totals.*count;
  margins.least_inside = std::min(margins.least_inside, other.margins.least_inside);
  margins.most_inside = std::max(margins.most_inside, other.margins.most_inside);
  margins.largest_outside = std::max(margins.largest_outside, other.margins.largest_outside);
  cell_scores.insert(cell_scores.end(), other.cell_scores.begin(), other.cell_scores.end());
  combine_keys(cell_scores);
  return *this;
}

void Sums::multiply(double factor) {
  deviance *= factor;
  for (Vector* values : {&gradient, &information.values, &cells_by_columns.values}) scale(*values, factor);
}

void combine_keys(std::vector<std::pair<Index, double>>& pairs) {
  std::stable_sort(pairs.begin(), pairs.end(),
                   [](const auto& a, const auto& b) { return a.first < b.first; });
  std::size_t kept = 0;
  for (const auto& pair : pairs) {
    if (kept && pairs[kept - 1].first == pair.first) {
      pairs[kept - 1].second += pair.second;
    } else {
      pairs[kept++] = pair;
    }
  }
  pairs.resize(kept);
}

std::string to_bytes(const Pass& pass) { return write(pass); }
std::string to_bytes(const Sums& sums) { return write(sums); }

void from_bytes(std::string_view bytes, Pass& pass) {
  Reader reader{bytes};
  transfer(reader, pass);
}

void from_bytes(std::string_view bytes, Sums& sums) {
  Reader reader{bytes};
  transfer(reader, sums);
}

}  // namespace fastlogit
