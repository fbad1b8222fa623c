// Finds where CSV text can be cut between records, by skipping from quote to quote.
#include "data/scan.hpp"

namespace fastlogit {

Records whole_records(std::string_view text, char delimiter, bool escaped) {
  constexpr auto kNone = std::string_view::npos;
  Records found;
  // The text is taken in stretches between quoted cells. A last '\r' may yet be followed by '\n'.
  if (!text.empty() && text.back() == '\r') text.remove_suffix(1);
  for (std::size_t from = 0; from < text.size();) {
    const auto opens_cell = [&](std::size_t at) {
      return at == from || text[at - 1] == delimiter || text[at - 1] == '\n' || text[at - 1] == '\r';
    };
    std::size_t open = text.find('"', from);
    while (open != kNone && !opens_cell(open)) open = text.find('"', open + 1);
    for (std::size_t at = std::min(open, text.size()); at > from; --at) {
      if (text[at - 1] != '\n' && text[at - 1] != '\r') continue;
      found.end = static_cast<Index>(at);
      break;
    }
    std::size_t close = open == kNone ? kNone
                        : escaped     ? text.find_first_of("\"\\", open + 1)
                                      : text.find('"', open + 1);
    while (close != kNone && text[close] == '\\') close = text.find_first_of("\"\\", close + 2);
    found.ends_in_quotes = open != kNone && close == kNone;
    from = close == kNone ? kNone : close + 1;  // a doubled quote closes one stretch and opens the next
  }
  const std::string_view whole = text.substr(0, found.end);
  const char line_end = whole.find('\n') == kNone ? '\r' : '\n';
  for (std::size_t at = 0; (at = whole.find(line_end, at)) != kNone; ++at) ++found.lines;
  return found;
}

}  // namespace fastlogit
