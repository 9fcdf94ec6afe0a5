#include "infer/mle/swarm.h"

#include <algorithm>
#include <utility>

#include "core/constants.h"

namespace reckon {

// Selects parents in the usual way, and then gives each child its parent's parameters, perturbed.
class SwarmFilter::Perturbation final : public Selection {
 public:
  Perturbation(SwarmFilter& swarm, const Assembly& assembly)
      : swarm_(swarm), resampling_(assembly.setting, assembly.resampling) {}

  Parents select(Cloud& cloud, const Interval& interval, Stream stream, PendingWeights& pending,
                 Outcome& outcome) override {
    const Parents parents = resampling_.select(cloud, interval, stream, pending, outcome);
    if (parents.indices != nullptr) swarm_.inherit(parents.indices);
    swarm_.perturb(stream.branch("perturb").branch(cloud.steps_taken), false);
    return parents;
  }

  void conclude(const Cloud& cloud, Outcome& outcome) const override {
    resampling_.conclude(cloud, outcome);
  }

 private:
  SwarmFilter& swarm_;
  Resampling resampling_;
};

SwarmFilter::SwarmFilter(const LikelihoodSource& source, const SwarmMethod& method,
                         const FreeParameters& free, int threads, std::function<void()> poll)
    : source_(source),
      free_(free),
      kernels_(*source.model.kernels),
      moves_in_time_(method.moves_in_time),
      own_(free.positions(), method.particles),
      points_(method.particles, free.size()),
      spare_(method.particles, free.size()),
      noise_(padded(method.particles)),
      team_(useful_threads(threads, method.particles, source.model.shape()), std::move(poll)) {
  ModelCode code = source.model;
  code.by_particle = &own_;
  ParticleMethod filter = method.filter;
  // A particle whose parameters are illegal just has no weight.
  filter.forgiving = true;
  filter.allow_nan = true;
  filter.parts.emplace_back([this](Assembly& assembly) {
    assembly.loop.selection = &assembly.make<Perturbation>(*this, assembly);
  });
  const Schedule& layout = source.series.front().schedule;
  filter_ = std::make_unique<ParticleFilter>(code, layout, filter, method.particles, team_);
}

Vector SwarmFilter::steps_per_pass() const {
  Vector steps = Vector::Zero(free_.size());
  for (const LikelihoodSeries& series : source_.series) {
    for (int j = 0; j < free_.size(); ++j)
      steps[j] += moves_in_time_[j] ? series.schedule.times : 1;
  }
  return steps;
}

double SwarmFilter::pass(PointSet& swarm, const double* parameters, const Vector& sds,
                         Stream stream) {
  const int count = particles();
  sds_ = sds;
  as_points(points_.view(), count, free_.size()) = swarm;
  filter_->set_parameters(parameters);
  Resampler resampler(Scheme::systematic, count, count, kernels_);
  double loglik = 0;
  for (const LikelihoodSeries& series : source_.series) {
    const Stream own = stream.branch(series.label);
    source_.set_own_parameters(*filter_, series, parameters);
    perturb(own.branch("start"), true);
    try {
      filter_->start(series.schedule, own);
      while (!filter_->done()) loglik += filter_->step().loglik;
    } catch (const Fault&) {
      return kNaN;
    }
    Weights& weights = filter_->cloud().weights;
    weights.tabulate();
    resampler.draw(weights, own.branch("end"), team_);
    inherit(resampler.ancestors());
  }
  swarm = as_points(points_.view(), count, free_.size());
  return loglik;
}

void SwarmFilter::inherit(const std::int32_t* parents) {
  for (int j = 0; j < free_.size(); ++j) {
    kernels_.gather(points_[j], parents, spare_[j], padded(particles()));
  }
  std::swap(points_, spare_);
}

void SwarmFilter::perturb(Stream stream, bool is_start) {
  const int count = particles();
  double* noise = noise_.data();
  for (int j = 0; j < free_.size(); ++j) {
    if (!is_start && !moves_in_time_[j]) continue;
    draw_standard(kernels_, Op::normal, stream.branch(j), noise, count);
    apply(kernels_, Op::multiply, noise, noise, count, sds_[j]);
    apply(kernels_, Op::add, points_[j], points_[j], noise, count);
  }
  free_.transform(count, points_.view(), own_.values());
}

}  // namespace reckon
