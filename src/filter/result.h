// What a filter finds along one series.
#ifndef RECKON_FILTER_RESULT_H
#define RECKON_FILTER_RESULT_H

#include <cstdint>
#include <vector>

#include "core/buffer.h"
#include "estimate/summariser.h"

namespace reckon {

// What happened at one observation time.
struct Outcome {
  double ess;     // the effective sample size; NaN without weights
  double loglik;  // of this time's rows, given the earlier ones
  bool resampled;
  int stages = 0;  // of a rescue
};

// What a run leaves for a particle smoother, by time. The caller owns the arrays.
struct History {
  int size = 0;
  int columns = 0;
  int carried = 0;
  double* clouds = nullptr;         // the columns, then the weights
  std::int32_t* parents = nullptr;  // at the time before
  std::int32_t* closes = nullptr;   // whether a particle is the last of its family
  double* departures = nullptr;     // the carried columns after the time's first step; may be null

  std::size_t offset(int time, int per_time = 1) const {
    return static_cast<std::size_t>(time) * size * per_time;
  }
  Columns cloud(int time) const { return {clouds + offset(time, columns + 1), size}; }
  const double* weights(int time) const { return cloud(time)[columns]; }
};

// Which estimates a filter works out as it goes.
struct Estimands {
  std::vector<Variable> variables;  // to summarise at each time
  double level = 0;                 // the probability between the outer quantiles
};

// A filter fills the fields that it knows and was asked for.
struct FilterResult {
  std::vector<Outcome> outcomes;  // by time
  std::vector<double> summaries;  // by time and variable, as write_summary() lays them out
  std::vector<double> forecasts;  // the same, by row and before it is seen
  std::vector<double> details;    // by time and variable; the filter says what they are
  std::vector<double> beliefs;    // what an exact or Gaussian smoother needs of each time
  double loglik_variance = 0;     // of the whole series, with any earlier rows

  std::vector<int> impossible_rows;      // nothing could explain them, so they were passed over
  std::vector<double> impossible_cloud;  // the particles and weights that met the first of those
  std::vector<int> overshot_rows;        // a Gaussian update left the range of its linearisation
  std::vector<int> fallback_rows;        // a second-order update gave way to a first-order one
  std::vector<int> degenerate_times;     // too few independent particles were left to trust

  // These may fill the memory, so the caller makes the room, and they are never copied.
  double* clouds = nullptr;  // by time: the columns, then the weights
  History history;
};

// Makes room for more values at the end of a vector, and gives it.
inline double* extend(std::vector<double>& values, std::size_t count) {
  values.resize(values.size() + count);
  return values.data() + values.size() - count;
}

}  // namespace reckon

#endif
