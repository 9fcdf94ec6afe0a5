#include "infer/panel/targets.h"

#include "infer/mle/quasi_newton.h"

namespace reckon {

SeriesTargets::SeriesTargets(const LikelihoodSource& panel,
                             const std::function<FreeParameters()>& free, Crew& crew)
    : crew_(crew) {
  for (int thread = 0; thread < crew.size(); ++thread) {
    const SelectedSeries& selected = selected_.emplace_back(panel);
    targets_.emplace_back(selected.source(), free(), 1, crew.poller());
  }
}

void SeriesTargets::fix(const std::vector<double>& parameters) {
  for (LikelihoodTarget& target : targets_) target.fix(parameters);
}

void SeriesTargets::set_particles(int particles) {
  for (LikelihoodTarget& target : targets_) target.set_particles(particles);
}

Target& SeriesTargets::select(int thread, int series) {
  selected_[thread].select(series);
  return targets_[thread];
}

double OwnTarget::log_density(const Vector& point, Stream stream) {
  return series_.log_density(joined(shared_, point), stream);
}

double OwnTarget::log_density_and_gradient(const Vector& point, Stream stream, Vector& gradient) {
  Vector whole;
  const double value = series_.log_density_and_gradient(joined(shared_, point), stream, whole);
  gradient = whole.tail(point.size());
  return value;
}

Vector ProfileTarget::own_point(Target& target, int series, const Vector& shared) const {
  const Search& own = search_.own[series];
  const Vector move = shared - search_.anchor;
  Vector point = own.point + search_.slopes_of(series).lazyProduct(move);
  if (!search_.is_curved || noisy()) return point;
  OwnTarget held(target, shared);
  return quasi_newton(held, links_, own.root, {point, log_likelihood_at(held, point)}).point;
}

double ProfileTarget::log_density(const Vector& point, Stream stream) {
  Vector values(search_.series());
  targets_.crew().each(search_.series(), [&](int thread, int series) {
    Target& target = targets_.select(thread, series);
    values[series] = target.log_density(joined(point, own_point(target, series, point)), stream);
  });
  return values.sum();
}

double ProfileTarget::log_density_and_gradient(const Vector& point, Stream stream,
                                               Vector& gradient) {
  Vector values(search_.series());
  PointSet gradients(search_.series(), size());
  targets_.crew().each(search_.series(), [&](int thread, int series) {
    Target& target = targets_.select(thread, series);
    const Vector own = own_point(target, series, point);
    Vector whole;
    values[series] = target.log_density_and_gradient(joined(point, own), stream, whole);
    const Vector through_own =
        search_.slopes_of(series).transpose().lazyProduct(whole.tail(own.size()));
    gradients.row(series) = whole.head(size()) + through_own;
  });
  gradient = gradients.colwise().sum();
  return values.sum();
}

}  // namespace reckon
