// A likelihood as a function of a point on the unconstrained scale.
#ifndef RECKON_INFER_MLE_LIKELIHOOD_TARGET_H
#define RECKON_INFER_MLE_LIKELIHOOD_TARGET_H

#include <utility>
#include <vector>

#include "infer/free_parameters.h"
#include "infer/likelihood.h"
#include "infer/target.h"

namespace reckon {

class LikelihoodTarget final : public PointwiseTarget {
 public:
  // The source must outlive it, and be free in the same parameters as the map.
  LikelihoodTarget(const LikelihoodSource& source, FreeParameters free, int threads,
                   std::function<void()> poll)
      : free_(std::move(free)),
        parameters_(source.model.parameters),
        likelihood_(source, threads, std::move(poll)) {}

  // All the model's parameters, for those that are not free.
  void fix(const std::vector<double>& parameters) { parameters_ = parameters; }

  int size() const override { return free_.size(); }
  bool noisy() const override { return likelihood_.noisy(); }
  void set_particles(int particles) override { likelihood_.set_particles(particles); }

  double log_density(const Vector& point, Stream stream) override {
    free_.write(point, parameters_.data());
    return likelihood_.value(parameters_.data(), stream);
  }

  bool has_gradient() const override { return likelihood_.has_exact_gradient(); }

  double log_density_and_gradient(const Vector& point, Stream stream, Vector& gradient) override {
    free_.write(point, parameters_.data());
    Vector own = Vector::Zero(static_cast<Index>(free_.positions().size()));
    const double value = likelihood_.value_and_gradient(parameters_.data(), stream, own.data());
    gradient = free_.pull_back(point, own);
    return value;
  }

 private:
  FreeParameters free_;
  std::vector<double> parameters_;
  Likelihood likelihood_;
};

}  // namespace reckon

#endif
