// What every method reads from a request, and the saved form of a cloud.
#ifndef RECKON_BIND_RUN_H
#define RECKON_BIND_RUN_H

#include <functional>
#include <vector>

#include "bind/convert.h"
#include "estimate/summariser.h"
#include "filter/particle/loop.h"

namespace reckon::bind {

// One model over one series.
struct Run {
  explicit Run(const Rcpp::List& given);

  int visits() const { return static_cast<int>(schedule.visits.size()); }
  int threads() const;
  std::function<void()> poller() const;
  std::vector<bool> angles(int columns) const;
  // The saved cloud or a new one, of the requested size. If `copies` is positive, its particles are
  // equally weighted and each comes that many times in a row.
  Cloud start(Team& team, int copies = 0) const;
  // Takes the particle loop through the whole schedule.
  void finish(Cloud& cloud, Team& team, const std::vector<Observer*>& observers);

  Rcpp::List request;
  const Kernels& kernels;
  Model system;
  Schedule schedule;
  LoopOptions options;
  int size;
  Position position;
};

Scheme as_scheme(SEXP value);
Rcpp::List wrap_cloud(const Cloud& cloud, int columns);
std::vector<Variable> as_variables(const Rcpp::List& variables, int columns);
double as_level(const Rcpp::List& request);
Rcpp::List wrap_failure(Rcpp::List failure, const Position& position);

// The work's result, or a list whose `fault` lets R explain where the model failed.
template <class Work>
Rcpp::List reporting_faults(const Position& position, const Work& work) {
  using Rcpp::_;
  try {
    return work();
  } catch (const Fault& fault) {
    return wrap_failure(Rcpp::List::create(_["block"] = fault.block, _["node"] = fault.trace.origin,
                                           _["values"] = fault.trace.values),
                        position);
  } catch (const Breakdown& breakdown) {
    return wrap_failure(
        Rcpp::List::create(_["block"] = breakdown.block, _["cause"] = breakdown.cause), position);
  }
}

}  // namespace reckon::bind

#endif
