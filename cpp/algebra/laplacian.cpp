#include "algebra/laplacian.hpp"

#include <queue>

#include "runtime/merge.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr std::size_t kMostExactNeighbours = 32;
constexpr std::size_t kSearchedEdges = 64;  // a longer list takes repeats, which are merged when it is used

void merge_repeats(std::vector<Laplacian::Edge>& edges) {
  std::sort(edges.begin(), edges.end(), [](const auto& a, const auto& b) { return a.to < b.to; });
  merge_equal_keys(edges, &Laplacian::Edge::to, &Laplacian::Edge::weight);
}

}  // namespace

void Laplacian::connect(Code a, Code b, double weight) {
  if (!(weight > 0)) return;
  for (const auto& [from, to] : {std::pair{a, b}, {b, a}}) {
    auto& edges = edges_[from];
    if (edges.size() > kSearchedEdges && edges.size() == edges.capacity()) {
      merge_repeats(edges);
      edges.reserve(2 * edges.size());
    }
    const auto end = edges.size() > kSearchedEdges ? edges.begin() : edges.end();
    const auto same = std::find_if(edges.begin(), end, [to = to](const Edge& edge) { return edge.to == to; });
    if (same == end) {
      edges.push_back({to, weight});
    } else {
      same->weight += weight;
    }
  }
}

void Laplacian::connect_all(std::vector<Edge>& star) {
  merge_repeats(star);
  const std::size_t n = star.size();
  if (n < 2) return;
  std::sort(star.begin(), star.end(),
            [](const auto& a, const auto& b) { return std::tie(a.weight, a.to) < std::tie(b.weight, b.to); });
  tails_.assign(n + 1, 0.0);  // the weight from each edge on
  for (std::size_t i = n; i-- > 0;) tails_[i] = tails_[i + 1] + star[i].weight;
  const bool is_exact = n <= 3 || (n <= kMostExactNeighbours && (budget_ -= n * (n - 1) / 2.0) > 0);
  for (std::size_t i = 0; i + 1 < n; ++i) {
    const double share = star[i].weight / tails_[0];
    for (std::size_t j = i + 1; j < n && is_exact; ++j)
      connect(star[i].to, star[j].to, share * star[j].weight);
    if (is_exact) continue;
    const double drawn = tails_[i + 1] * random_() / random_.max();
    const auto after =
        std::lower_bound(tails_.begin() + i + 2, tails_.begin() + n, drawn, std::greater_equal<>());
    connect(star[i].to, star[after - tails_.begin() - 1].to, share * tails_[i + 1]);
  }
}

// The vertex with the fewest neighbours goes first.
void Laplacian::factorise() {
  using Entry = std::pair<std::size_t, Code>;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
  std::vector<bool> is_gone(edges_.size());
  for (Code v = 0; v < length(edges_); ++v) queue.emplace(edges_[v].size(), v);
  while (!queue.empty()) {
    const auto [degree, v] = queue.top();
    queue.pop();
    if (is_gone[v]) continue;
    auto& own = edges_[v];
    own.erase(std::remove_if(own.begin(), own.end(), [&](const Edge& edge) { return is_gone[edge.to]; }),
              own.end());
    merge_repeats(own);
    if (own.size() > degree) {
      queue.emplace(own.size(), v);
      continue;
    }
    if (order_.size() % 256 == 0) poll_interrupt();
    std::vector<Edge> star = std::move(own);
    is_gone[v] = true;
    double total = 0;
    for (const Edge& edge : star) {
      total += edge.weight;
      auto& theirs = edges_[edge.to];
      if (theirs.size() <= kSearchedEdges)
        theirs.erase(
            std::remove_if(theirs.begin(), theirs.end(), [&](const Edge& e) { return is_gone[e.to]; }),
            theirs.end());
    }
    connect_all(star);
    for (const Edge& edge : star) {
      shares_.push_back({edge.to, edge.weight / total});
      if (edges_[edge.to].size() <= kSearchedEdges) queue.emplace(edges_[edge.to].size(), edge.to);
    }
    order_.push_back(v);
    starts_.push_back(length(shares_));
    reciprocals_.push_back(total > 0 ? 1 / total : 0);
  }
  edges_ = {};
}

void Laplacian::solve(double* values, Index width) const {
  for (Index k = 0; k < length(order_); ++k) {
    double* own = values + order_[k] * width;
    for (Index e = starts_[k]; e < starts_[k + 1]; ++e)
      add_scaled(values + shares_[e].to * width, shares_[e].weight, own, width);
    for (Index j = 0; j < width; ++j) own[j] *= reciprocals_[k];
  }
  for (Index k = length(order_) - 1; k >= 0; --k)
    for (Index e = starts_[k]; e < starts_[k + 1]; ++e)
      add_scaled(values + order_[k] * width, shares_[e].weight, values + shares_[e].to * width, width);
}

}  // namespace fastlogit
