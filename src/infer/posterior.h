// The posterior of a state-space model's parameters, as a target.
#ifndef RECKON_INFER_POSTERIOR_H
#define RECKON_INFER_POSTERIOR_H

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "infer/likelihood.h"
#include "infer/stage_target.h"

namespace reckon {

// The prior of the free parameters, whose unknowns are the coordinates of a point.
struct ParameterPrior {
  int size;
  // From a point to the log prior, and then to the parameter at each of `positions`.
  std::unique_ptr<Stage> parameters;
  std::vector<int> positions;
  std::unique_ptr<Stage> draw;  // null if the prior is not proper
  // From a point and the log-likelihood's gradient in those parameters, to the log posterior's
  // gradient in the point. Null if none is wanted.
  std::unique_ptr<Stage> gradient;

  bool thread_safe() const {
    return parameters->shape().thread_safe && (!draw || draw->shape().thread_safe);
  }
};

struct PosteriorSettings {
  bool by_time;  // whether the likelihood has a factor for each of the panel's times, or just one
  int threads;   // for the likelihood
  std::function<void()> poll;
};

class Posterior final : public Target {
 public:
  // The source must outlive it. For a gradient, its free parameters must be the prior's.
  Posterior(ParameterPrior prior, const LikelihoodSource& source,
            const PosteriorSettings& settings);

  int size() const override { return size_; }
  int times() const override { return by_time_ ? likelihood_.times() : 1; }
  bool noisy() const override { return likelihood_.noisy(); }
  void set_particles(int particles) override { likelihood_.set_particles(particles); }
  void set_noise_parts(const std::vector<Stream>& parts) override {
    likelihood_.set_noise_parts(parts);
  }
  // No filter runs for a point that the prior rules out.
  LogDensities evaluate(const PointSet& points, const std::vector<Stream>& streams,
                        int times) override;
  bool can_draw() const override { return draw_.has_value(); }
  PointSet draw_prior(int count, Stream stream) override;

  // With a prior that has a gradient, any other likelihood without noise is differenced.
  bool has_gradient() const override { return gradient_ && likelihood_.has_exact_gradient(); }
  double log_density_and_gradient(const Vector& point, Stream stream, Vector& gradient) override;

  Vector log_priors(const PointSet& points);

 private:
  // From a row of what `to_parameters_` gives.
  void set_parameters(const Eigen::MatrixXd& outputs, Index row);
  // NaN throughout where the model is illegal.
  void write_log_likelihoods(Stream stream, Vector& factors);

  int size_;
  bool by_time_;
  Team team_;
  PointMap to_parameters_;
  std::optional<PointMap> draw_;
  std::optional<PointMap> gradient_;
  std::vector<int> positions_;
  std::vector<double> parameters_;  // all the model's
  Likelihood likelihood_;
};

}  // namespace reckon

#endif
