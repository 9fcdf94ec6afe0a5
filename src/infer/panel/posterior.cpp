#include "infer/panel/posterior.h"

#include <cmath>
#include <utility>

#include "core/constants.h"

namespace reckon {
namespace {

constexpr Index kPriorOutputs = 2;

PanelDensity priors_in(const Eigen::MatrixXd& outputs) {
  const auto possible = [](double log) { return std::isfinite(log) ? log : -kInf; };
  return {possible(outputs(0, 0)), outputs.col(1).unaryExpr(possible), {}};
}

}  // namespace

PanelPosterior::PanelPosterior(PanelPrior prior, const LikelihoodSource& panel, int threads,
                               const std::function<void()>& poll)
    : team_(1, poll),
      prior_(std::move(prior.stage), team_),
      covariates_(std::move(prior.covariates)),
      is_hyperparameter_(std::move(prior.is_hyperparameter)),
      own_size_(prior.own_size),
      likelihoods_(panel, threads, poll) {
  ensure(prior_.outputs() >= kPriorOutputs + static_cast<Index>(panel.free.size()) &&
             covariates_.rows() == series(),
         "the priors do not match the model");
}

Eigen::MatrixXd PanelPosterior::outputs_at(const PanelPoint& point) {
  PointSet inputs(series(), shared_size() + own_size() + covariates_.cols());
  inputs.leftCols(shared_size()).rowwise() = point.shared.transpose();
  inputs.middleCols(shared_size(), own_size()) = point.own;
  inputs.rightCols(covariates_.cols()) = covariates_;
  return prior_(inputs);
}

PanelDensity PanelPosterior::priors(const PanelPoint& point) {
  return priors_in(outputs_at(point));
}

PanelDensity PanelPosterior::evaluate(const PanelPoint& point, const std::vector<Stream>& streams) {
  const Eigen::MatrixXd outputs = outputs_at(point);
  PanelDensity density = priors_in(outputs);
  std::vector<bool> wanted(series());
  for (int i = 0; i < series(); ++i)
    wanted[i] = density.shared_prior + density.own_priors[i] > -kInf;
  const PointSet free = outputs.rightCols(outputs.cols() - kPriorOutputs);
  density.likelihoods = likelihoods_.values(free, streams, wanted);
  return density;
}

}  // namespace reckon
