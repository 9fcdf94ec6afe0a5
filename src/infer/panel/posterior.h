// The posterior of a panel's parameters, as a shared prior and two factors for each series.
#ifndef RECKON_INFER_PANEL_POSTERIOR_H
#define RECKON_INFER_PANEL_POSTERIOR_H

#include <functional>
#include <memory>
#include <vector>

#include "infer/panel/series.h"
#include "infer/stage_target.h"

namespace reckon {

// On the unconstrained scale.
struct PanelPoint {
  Vector shared;
  PointSet own;  // a row for each series
};

struct PanelPrior {
  // From the shared coordinates, a series' own and its covariates: to the log prior of the shared
  // ones, that of its own given them, and the source's free parameters.
  std::unique_ptr<Stage> stage;
  PointSet covariates;  // a row for each series
  // For each shared coordinate, whether the likelihood is free of it while the own ones are held.
  std::vector<bool> is_hyperparameter;
  Index own_size;
};

// A prior is finite or -Inf. A likelihood is also NaN where the model is illegal.
struct PanelDensity {
  double shared_prior = 0;
  Vector own_priors;
  Vector likelihoods;

  double prior() const { return shared_prior + own_priors.sum(); }
  double total() const { return prior() + likelihoods.sum(); }
};

class PanelPosterior {
 public:
  // The panel must outlive it.
  PanelPosterior(PanelPrior prior, const LikelihoodSource& panel, int threads,
                 const std::function<void()>& poll);

  int series() const { return likelihoods_.count(); }
  Index shared_size() const { return static_cast<Index>(is_hyperparameter_.size()); }
  Index own_size() const { return own_size_; }
  bool is_hyperparameter(Index coordinate) const { return is_hyperparameter_[coordinate]; }
  // In additions, of one run of a typical series.
  double cost() const { return likelihoods_.cost() / series(); }
  bool noisy() const { return likelihoods_.noisy(); }
  void set_particles(int particles) { likelihoods_.set_particles(particles); }

  // With no `likelihoods`.
  PanelDensity priors(const PanelPoint& point);
  // No filter runs for a series that the priors rule out. There is a stream for each series.
  PanelDensity evaluate(const PanelPoint& point, const std::vector<Stream>& streams);
  PanelDensity evaluate(const PanelPoint& point, Stream stream) {
    return evaluate(point, std::vector<Stream>(series(), stream));
  }

 private:
  Eigen::MatrixXd outputs_at(const PanelPoint& point);

  Team team_;
  PointMap prior_;
  PointSet covariates_;
  std::vector<bool> is_hyperparameter_;
  Index own_size_;
  SeriesLikelihoods likelihoods_;
};

}  // namespace reckon

#endif
