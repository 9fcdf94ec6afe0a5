#include "infer/posterior.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/constants.h"

namespace reckon {
namespace {

Vector finite_or_impossible(const Vector& logs) {
  return logs.unaryExpr([](double x) { return std::isfinite(x) ? x : -kInf; });
}

}  // namespace

Posterior::Posterior(ParameterPrior prior, const LikelihoodSource& source,
                     const PosteriorSettings& settings)
    : size_(prior.size),
      by_time_(settings.by_time),
      team_(1, settings.poll),
      to_parameters_(std::move(prior.parameters), team_),
      positions_(std::move(prior.positions)),
      parameters_(source.model.parameters),
      likelihood_(source, settings.threads, settings.poll) {
  if (prior.draw) draw_.emplace(std::move(prior.draw), team_);
  if (prior.gradient) gradient_.emplace(std::move(prior.gradient), team_);
  const auto is_parameter = [this](int position) {
    return position >= 0 && position < static_cast<int>(parameters_.size());
  };
  ensure(to_parameters_.outputs() > static_cast<int>(positions_.size()) &&
             std::all_of(positions_.begin(), positions_.end(), is_parameter) &&
             (!draw_ || draw_->outputs() == size_) &&
             (!gradient_ || (gradient_->outputs() == size_ && source.free == positions_)),
         "the priors do not match the model");
}

Vector Posterior::log_priors(const PointSet& points) {
  return finite_or_impossible(to_parameters_(points).col(0));
}

LogDensities Posterior::evaluate(const PointSet& points, const std::vector<Stream>& streams,
                                 int times) {
  const Eigen::MatrixXd outputs = to_parameters_(points);
  LogDensities densities{finite_or_impossible(outputs.col(0)),
                         Eigen::MatrixXd::Constant(points.rows(), times, -kInf)};
  Vector factors(times);
  for (Index i = 0; i < points.rows(); ++i) {
    if (densities.prior[i] == -kInf) continue;
    set_parameters(outputs, i);
    write_log_likelihoods(noisy() ? streams[i] : Stream{}, factors);
    densities.likelihood.row(i) = factors;
    team_.tick();
  }
  return densities;
}

double Posterior::log_density_and_gradient(const Vector& point, Stream stream, Vector& gradient) {
  if (!gradient_) return Target::log_density_and_gradient(point, stream, gradient);
  const Eigen::MatrixXd outputs = to_parameters_(point.transpose());
  const double log_prior = outputs(0, 0);
  if (!std::isfinite(log_prior)) return -kInf;
  set_parameters(outputs, 0);
  PointSet inputs = PointSet::Zero(1, size_ + static_cast<Index>(positions_.size()));
  inputs.leftCols(size_) = point.transpose();
  const double loglik =
      likelihood_.value_and_gradient(parameters_.data(), stream, inputs.data() + size_);
  team_.tick();
  if (!(loglik < kInf)) return kNaN;
  gradient = (*gradient_)(inputs).row(0);
  return log_prior + loglik;
}

void Posterior::set_parameters(const Eigen::MatrixXd& outputs, Index row) {
  Index column = 1;
  for (const int position : positions_) parameters_[position] = outputs(row, column++);
}

void Posterior::write_log_likelihoods(Stream stream, Vector& factors) {
  bool legal = true;
  if (by_time_) {
    const int times = static_cast<int>(factors.size());
    legal = likelihood_.increments(parameters_.data(), stream, times, factors.data());
  } else {
    factors[0] = likelihood_.value(parameters_.data(), stream);
  }
  if (!legal || !(factors.array() < kInf).all()) factors.setConstant(kNaN);
}

PointSet Posterior::draw_prior(int count, Stream stream) {
  if (!draw_) return Target::draw_prior(count, stream);
  return draw_->draw(count, stream);
}

}  // namespace reckon
