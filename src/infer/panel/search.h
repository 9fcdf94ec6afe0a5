// The state of a search for the maximum of a panel's likelihood, in which some coordinates are
// shared and each series has its own value of the rest. It is plain data.
#ifndef RECKON_INFER_PANEL_SEARCH_H
#define RECKON_INFER_PANEL_SEARCH_H

#include <cstdint>
#include <vector>

#include "infer/mle/search.h"

namespace reckon {

enum class PanelPhase : std::uint8_t {
  passes,  // of iterated filtering
  own,     // each series searches its own coordinates, with the shared ones held
  shared,  // the shared coordinates move, and the series' own follow them
  check,   // the same, with an approximate likelihood checked against an unbiased one
  last,    // each series checks its own coordinates, or measures its noisy likelihood
  done
};

struct PanelSearch {
  PanelPhase phase = PanelPhase::done;
  int cycle = 0;  // of an `own` and a `shared` phase
  Search shared;
  std::vector<Search> own;  // for each series

  // The series' points are their maxima at these shared coordinates,
  Vector anchor;
  // and change with them at these rates: a row for each own coordinate, series after series.
  Eigen::MatrixXd slopes;
  // Whether the maxima are found again at each shared point, as a straight line misses them.
  bool is_curved = false;

  int series() const { return static_cast<int>(own.size()); }
  Index shared_size() const { return shared.point.size(); }
  Index own_size() const { return own.front().point.size(); }
  bool has_passes() const { return shared.trace.size() > 0; }

  auto slopes_of(int index) { return slopes.middleRows(index * own_size(), own_size()); }
  auto slopes_of(int index) const { return slopes.middleRows(index * own_size(), own_size()); }
};

// A series' coordinates are the shared ones and then its own.
inline Vector joined(const Vector& shared, const Vector& own) {
  Vector point(shared.size() + own.size());
  point << shared, own;
  return point;
}

}  // namespace reckon

#endif
