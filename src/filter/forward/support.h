// A distribution on a few points, and the record from which the forward algorithm is smoothed.
#ifndef RECKON_FILTER_FORWARD_SUPPORT_H
#define RECKON_FILTER_FORWARD_SUPPORT_H

#include <optional>
#include <vector>

#include "filter/result.h"

namespace reckon {

// Points with a column for each variable. It grows as it must.
class Support {
 public:
  explicit Support(int columns) : columns_(columns) {}

  int size() const { return static_cast<int>(log_masses.size()); }
  int columns() const { return columns_; }
  Columns view() const { return values_.view(); }
  double* operator[](int column) const { return values_[column]; }

  // The values are then arbitrary.
  void resize(int size);
  // Becomes copies of the first `columns` columns of these points of another.
  void gather(const Support& other, const std::vector<int>& points, int columns);

  std::vector<double> log_masses;

 private:
  int columns_;
  int capacity_ = 0;
  Table values_;
};

// Exact means, spreads and quantiles.
class SupportSummariser {
 public:
  SupportSummariser(Estimands estimands, const Kernels& kernels);
  double* write(const Support& support, double* out);
  int width() const { return static_cast<int>(estimands_.variables.size()) * kSummaryFields; }

 private:
  Estimands estimands_;
  const Kernels& kernels_;
  Team team_;
  std::optional<Weights> weights_;
  std::optional<Summariser> summariser_;
};

// The share of a point's mass that came from a point of the support before.
struct MassLink {
  int from;
  int to;
  double share;
};

// The record is a flat sequence of layers, one for each change of the support. A layer has its
// numbers of links and of points, and whether it ends a time; then its links, in the order of `to`;
// and if it ends a time, its log masses and its columns.
void append_layer(const std::vector<MassLink>& links, const Support& support, bool ends_time,
                  std::vector<double>& record);

struct ForwardSmoothing {
  Estimands estimands;
  int columns = 0;
  int times = 0;
  double* summaries = nullptr;  // by time and variable
  int draws = 0;                // whole trajectories, which go to `clouds`,
  double* clouds = nullptr;     // by time: the columns, then the weights
  Stream stream;
};

// The backward pass. Throws Malformed unless the record is one of just that many times.
void smooth_forward(const double* record, std::size_t length, const ForwardSmoothing& wanted,
                    const Kernels& kernels, Team& team);

}  // namespace reckon

#endif
