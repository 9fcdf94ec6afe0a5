// The parts of a particle method, built from a request.
#ifndef RECKON_BIND_METHOD_H
#define RECKON_BIND_METHOD_H

#include <memory>
#include <optional>
#include <vector>

#include "bind/run.h"
#include "filter/particle/auxiliary.h"
#include "filter/particle/quasi.h"
#include "filter/particle/rejuvenation.h"

namespace reckon::bind {

class Method {
 public:
  // Adds the parts to the run's options. The run and the team must outlive it.
  Method(Run& run, Team& team);
  Method(const Method&) = delete;
  Method& operator=(const Method&) = delete;

 private:
  std::unique_ptr<Stage> optional_stage(const Rcpp::List& list, const char* name);
  void add_guide(const Rcpp::List& parts);
  void add_refresh(const Rcpp::List& parts);

  Run& run_;
  Setting setting_;
  std::optional<Quasi> quasi_;
  std::unique_ptr<GuideAims> targets_;
  std::optional<Guide> guide_;
  std::optional<AuxiliaryWeights> foresight_;
  std::optional<KernelRefresher> refresher_;
  std::optional<MetropolisRejuvenation> rejuvenation_;
};

// From a list of each one's `column`, `lower` and `upper` bounds, `angle` and `constant`.
std::vector<KernelAxis> as_axes(const Rcpp::List& axes, int columns);

}  // namespace reckon::bind

#endif
