#include "filter/particle/auxiliary.h"

#include <algorithm>

namespace reckon {

AuxiliaryWeights::AuxiliaryWeights(const Setting& setting, Guide* guide, bool twisted,
                                   double defence)
    : setting_(setting),
      guide_(guide),
      twisted_(twisted),
      defence_(defence),
      auxiliary_(setting.size, setting.kernels),
      predictions_(padded(setting.size)) {
  if (!twisted) replay_.emplace(setting);
}

bool AuxiliaryWeights::predict(const Cloud& cloud, const Interval& interval, Stream stream) {
  Columns particles = cloud.particles.view();
  double* out = predictions_.data();
  if (twisted_) return guide_->predict(interval, interval.from.step, {stream}, particles, out);
  if (interval.first_row(setting_.schedule) < 0) return false;
  const Interval unguided{
      interval.from, guide_ != nullptr ? Extent{interval.extent.steps - 1, 0} : interval.extent,
      false};
  if (unguided.extent.steps > 0) {
    copy_columns(particles, replay_->particles(), setting_.model.carried, padded(setting_.size));
    replay_->tape().play({});
    replay_->run(unguided, stream, guide_ != nullptr ? nullptr : out);
    particles = replay_->particles();
  }
  return guide_ == nullptr || guide_->predict(interval, interval.from.step + unguided.extent.steps,
                                              {stream}, particles, out);
}

double AuxiliaryWeights::look_ahead(const Cloud& cloud, const Interval& interval, Stream stream) {
  if (!predict(cloud, interval, stream)) return 0;
  std::replace_if(predictions_.data(), &predictions_[setting_.size], is_not_weight, -kInf);
  log_mean_ = auxiliary_.multiply(cloud.weights, predictions_.data());
  if (twisted_) guide_->set_typical_prediction(log_mean_ > -kInf ? log_mean_ : kNaN);
  return log_mean_ > -kInf ? auxiliary_.ess() : 0;
}

const double* AuxiliaryWeights::reweight(Weights& weights) {
  double* factors = predictions_.data();
  const auto change = [&](Op op, double by = 0) {
    apply(setting_.kernels, op, factors, factors, setting_.size, by);
  };
  change(Op::subtract, log_mean_);
  if (defence_ > 0) {
    change(Op::min, 700);
    change(Op::exp);
    change(Op::multiply, 1 - defence_);
    change(Op::add, defence_);
    change(Op::log);
  }
  weights.multiply(factors);
  change(Op::negate);
  return factors;
}

}  // namespace reckon
