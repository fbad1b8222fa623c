// Holds a request or its sums without knowing their type, so that sources, threads and engines need no list
// of the kinds of pass.
#pragma once

#include <map>
#include <memory>
#include <typeinfo>

#include "runtime/archive.hpp"

namespace fastlogit {

class Box {
 public:
  virtual ~Box() = default;
  virtual const char* type_name() const = 0;
  virtual void transfer(Archive& archive) = 0;

  // Makers of empty boxes, by type name. Each type enters itself when the library is loaded.
  static std::map<std::string, Box* (*)()>& makers() {
    static std::map<std::string, Box* (*)()> all;
    return all;
  }
};

// `Self` is the class that derives from this, and holds a `Content`.
template <class Self, class Content, class Interface>
class BoxOf : public Interface {
 public:
  explicit BoxOf(Content given = {}) : content(std::move(given)) { static_cast<void>(is_entered_); }

  const char* type_name() const final { return typeid(Self).name(); }
  void transfer(Archive& archive) final { archive(content); }

  Content content;

 private:
  static inline const bool is_entered_ =
      Box::makers().emplace(typeid(Self).name(), []() -> Box* { return new Self; }).second;
};

inline void write_box(Archive& archive, Box& box) {
  std::string name = box.type_name();
  archive(name);
  box.transfer(archive);
}

// Of whatever type was written.
template <class Interface>
std::unique_ptr<Interface> read_box(Archive& archive) {
  std::string name;
  archive(name);
  const auto maker = Box::makers().find(name);
  Archive::check(maker != Box::makers().end());
  std::unique_ptr<Box> box(maker->second());
  Archive::check(dynamic_cast<Interface*>(box.get()));
  box->transfer(archive);
  return std::unique_ptr<Interface>(static_cast<Interface*>(box.release()));
}

}  // namespace fastlogit
