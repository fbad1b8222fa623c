// A pass reads the rows once, and answers one or more requests.
//
// A kind of pass is a struct in pass/kinds, which nothing else need know of. It has:
//   its members                    what is asked, listed in fields() unless they are plain numbers
//   Sums                           what comes back, with a default constructor, += and likewise fields()
//   tally(const Shape&) const      makes a Tally<Sums>, which takes the rows a tile at a time
#pragma once

#include "data/variant.hpp"
#include "pass/tally.hpp"

namespace fastlogit {

class AnyRequest : public Box {
 public:
  virtual std::unique_ptr<AnyTally> tally(const Shape& shape) const = 0;
};

template <class Kind>
class BoxedRequest final : public BoxOf<BoxedRequest<Kind>, Kind, AnyRequest> {
 public:
  using BoxOf<BoxedRequest, Kind, AnyRequest>::BoxOf;

  std::unique_ptr<AnyTally> tally(const Shape& shape) const override { return this->content.tally(shape); }
};

using Answers = std::vector<std::unique_ptr<AnySums>>;  // one for each request

struct Pass {
  Basis basis;
  std::vector<HalfSpace> excluded;
  std::vector<std::shared_ptr<AnyRequest>> requests;
  Vector offset{};    // unless empty, centred coefficients whose linear predictor is added to the rows' own
  Variant variant{};  // of the blocks, for a source that makes them anew for each pass

  template <class Kind>
  Pass& ask(Kind request) {
    requests.push_back(std::make_shared<BoxedRequest<Kind>>(std::move(request)));
    return *this;
  }

  template <class Kind>
  bool asks_only() const {
    return requests.size() == 1 && dynamic_cast<const BoxedRequest<Kind>*>(requests[0].get());
  }

  void transfer(Archive& archive) {
    archive(basis);
    archive(excluded);
    archive(offset);
    archive(variant);
    requests.resize(archive.count(requests.size()));
    for (auto& request : requests) {
      if (archive.reads()) {
        request = read_box<AnyRequest>(archive);
      } else {
        write_box(archive, *request);
      }
    }
  }
};

}  // namespace fastlogit
