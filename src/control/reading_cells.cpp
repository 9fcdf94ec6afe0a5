#include "control/reading_cells.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

// Moves the members above a split into `upper`, which stays empty if all their values are equal.
void split_near_median(const double* values, Members& members, Members& upper) {
  const auto value_of = [&](int member) { return std::isnan(values[member]) ? 0 : values[member]; };
  const auto middle = members.begin() + static_cast<std::ptrdiff_t>(members.size() / 2);
  std::nth_element(members.begin(), middle, members.end(),
                   [&](int a, int b) { return value_of(a) < value_of(b); });
  const double median = value_of(*middle);
  const auto is_below = [&](int member) { return value_of(member) < median; };
  const auto is_above = [&](int member) { return value_of(member) > median; };
  const auto ties = std::partition(members.begin(), members.end(), is_below);
  const auto above =
      std::partition(ties, members.end(), [&](int member) { return !is_above(member); });
  // The ties join the smaller side.
  const auto split = ties - members.begin() > members.end() - above ? ties : above;
  upper.assign(split, members.end());
  members.erase(split, members.end());
}

}  // namespace

std::vector<Members> reading_cells(Columns readings, int observed, Members members, int splits) {
  std::vector<Members> cells;
  cells.push_back(std::move(members));
  for (int split = 0; split < splits; ++split) {
    const std::size_t count = cells.size();
    for (std::size_t cell = 0; cell < count; ++cell) {
      Members upper;
      for (int tried = 0; tried < observed && upper.empty(); ++tried) {
        split_near_median(readings[(split + tried) % observed], cells[cell], upper);
      }
      if (!upper.empty()) cells.push_back(std::move(upper));
    }
  }
  return cells;
}

}  // namespace reckon
