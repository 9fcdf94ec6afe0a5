// Policies from R, with the models that they plan by.
#ifndef RECKON_BIND_POLICY_H
#define RECKON_BIND_POLICY_H

#include <memory>
#include <optional>
#include <string>

#include "bind/filter.h"
#include "control/nominal.h"
#include "control/policy.h"

namespace reckon::bind {

// A model over a schedule whose inputs and data a loop fills in, from R's open_request().
struct OpenModel {
  explicit OpenModel(const Rcpp::List& list);

  // The request's stage of this name, which reads the model's columns and a row.
  std::unique_ptr<Stage> row_stage(const char* name) const;

  Rcpp::List request;
  ModelCode code;
  OpenSchedule schedule;
  int size;
};

// From the list that R's problem_request() makes.
struct BoundProblem {
  BoundProblem(const Rcpp::List& request, Team& team);

  OpenModel open;
  Model model;
  std::unique_ptr<Stage> costs;
  ControlProblem problem;
  std::optional<Nominal> nominal;
};

// From the list that R's policy_request() makes. The filter's estimate has `columns`.
class BoundPolicy {
 public:
  BoundPolicy(const Rcpp::List& request, int columns, int inputs, Team& team);

  Policy& policy() const { return *policy_; }
  // Null unless it plans.
  OpenSchedule* schedule() { return planning_ ? &planning_->open.schedule : nullptr; }

 private:
  std::unique_ptr<Policy> make_planner(const std::string& kind, const Rcpp::List& request);

  std::optional<BoundProblem> planning_;
  std::unique_ptr<Stage> score_;
  std::unique_ptr<Policy> policy_;
};

// What a policy works out once for a model: a regulator, or the alpha vectors of a finite plant.
Rcpp::List design_policy(const Rcpp::List& request, FilterEstimate& estimate, Stream stream,
                         Team& team);

}  // namespace reckon::bind

#endif
