#include "filter/gaussian/ensemble_observer.h"

#include <algorithm>

namespace reckon {

EnsembleObserver::EnsembleObserver(Model& model, const EnsembleOptions& options,
                                   const std::vector<Span>& groups)
    : model_(model),
      options_(options),
      groups_(groups),
      size_(groups.back().first + groups.back().count),
      values_(size_, options.observed),
      covariances_(groups.size()) {
  if (model.stage(Block::observe).shape().whole_cloud) return;
  mapping_.emplace(model, Block::observe);
  is_additive_ = mapping_->nonlinear_noises().empty();
}

void EnsembleObserver::restart() {
  if (mapping_) mapping_->forget();
}

void EnsembleObserver::measure(Columns cloud, const double* step_inputs, Stream stream) {
  if (mapping_) {
    measure_text(cloud, step_inputs);
  } else {
    measure_callback(cloud, step_inputs, stream);
  }
}

void EnsembleObserver::measure_text(Columns cloud, const double* step_inputs) {
  const int columns = model_.columns;
  const int observed = options_.observed;
  const Points members = as_points(cloud, size_, columns);
  const bool changed = mapping_->prepare(step_inputs);
  Points points = mapping_->points(size_);
  points.leftCols(columns) = members;
  const Points outputs = mapping_->evaluate();
  if (!outputs.rightCols(observed).allFinite()) mapping_->fail();
  as_points(values_.view(), size_, observed) = outputs.rightCols(observed);

  if (is_additive_) {
    if (!changed) return;
    Linearisation tangent;
    mapping_->differentiate(members.row(0), Matrix::Zero(columns, columns), tangent);
    const Matrix noise = tangent.noise.bottomRows(observed);
    covariances_[0] = noise.lazyProduct(noise.transpose());
    return;
  }
  for (Matrix& covariance : covariances_) covariance.setZero(observed, observed);
  for (int noise = 0; noise < mapping_->noises(); ++noise) {
    points.col(columns + noise).setOnes();
    add_noise(mapping_->evaluate());
    points.col(columns + noise).setZero();
  }
}

// From the outputs with one noise set to 1, adds its covariance, averaged over each group.
void EnsembleObserver::add_noise(const Points& outputs) {
  const int observed = options_.observed;
  const Eigen::MatrixXd effects =
      outputs.rightCols(observed) - as_points(values_.view(), size_, observed);
  if (!effects.allFinite()) mapping_->fail();
  std::vector<int> reached;
  for (int i = 0; i < observed; ++i) {
    if (!effects.col(i).isZero(0)) reached.push_back(i);
  }
  for (std::size_t group = 0; group < groups_.size(); ++group) {
    const Span span = groups_[group];
    const auto own = effects.middleRows(span.first, span.count);
    for (const int i : reached) {
      for (const int j : reached) {
        covariances_[group](i, j) += own.col(i).dot(own.col(j)) / span.count;
      }
    }
  }
}

void EnsembleObserver::measure_callback(Columns cloud, const double* step_inputs, Stream stream) {
  const Table alike(size_, model_.carried);
  for (const Span span : groups_) {
    for (int j = 0; j < model_.carried; ++j) {
      std::fill_n(alike[j] + span.first, span.count, cloud[j][span.first]);
    }
  }
  Stage& stage = model_.stage(Block::observe);
  stage.prepare(step_inputs, {stream});
  stage.run(0, {0, size_}, alike.view(), values_.view());

  for (std::size_t group = 0; group < groups_.size(); ++group) {
    Points noise = perturbations(static_cast<int>(group));
    noise.rowwise() -= noise.colwise().mean().eval();
    Matrix& covariance = covariances_[group];
    covariance = noise.transpose().lazyProduct(noise) / static_cast<double>(noise.rows() - 1);
    // Chance correlations would mix distant data.
    if (options_.taper.size() > 0) covariance = Vector(covariance.diagonal()).asDiagonal();
  }
}

void EnsembleObserver::replace_draws(Columns cloud) const {
  Points draws = as_points(cloud.after(options_.column_of(0)), size_, options_.observed);
  const Points values = as_points(values_.view(), size_, options_.observed);
  if (mapping_) {
    draws = values;
  } else {
    draws -= values;
  }
}

Points EnsembleObserver::perturbations(int group) const {
  const Span span = groups_[group];
  return as_points(values_.view().from(span.first), span.count, mapping_ ? 0 : options_.observed);
}

}  // namespace reckon
