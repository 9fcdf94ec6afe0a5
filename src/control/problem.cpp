#include "control/problem.h"

#include <cmath>

namespace reckon {

// The first two moves take a row each, so that one can answer what the other reveals. The ends of
// the rest are in geometric progression.
std::vector<int> move_lengths(int horizon, int most) {
  const int moves = std::min(horizon, most);
  std::vector<int> lengths;
  int end = 0;
  for (int left = moves; left > 0; --left) {
    int next = end + 1;
    if (left == 1) {
      next = horizon;
    } else if (end >= 2) {
      const double wanted = end * std::pow(1.0 * horizon / end, 1.0 / left);
      next = std::clamp(static_cast<int>(wanted), end + 1, horizon - left + 1);
    }
    lengths.push_back(next - end);
    end = next;
  }
  return lengths;
}

}  // namespace reckon
