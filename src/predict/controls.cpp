#include "predict/controls.h"

#include <algorithm>
#include <utility>

#include "core/errors.h"

namespace reckon {
namespace {

// Past this many bent directions, the squares would cost more than they save.
constexpr Index kMostBent = 6;

// The mean and spread of equally weighted particles; zero before they start.
Belief belief_of(const Cloud& cloud, int columns) {
  if (!cloud.started) return Belief(columns);
  return Belief::of_sample(as_points(cloud.particles.view(), cloud.size(), columns).transpose());
}

// The twins all start at the mean, so that the control leaves a starting cloud's error in view.
LinearControl twin_at(const Vector& mean, int particles, const Kernels& kernels, Team& team) {
  Table start(particles, static_cast<int>(mean.size()));
  as_points(start.view(), particles, mean.size()).rowwise() = mean.transpose();
  return {std::move(start), Belief(mean, Matrix::Zero(mean.size(), mean.size())), particles,
          kernels, team};
}

}  // namespace

LinearisedControl::LinearisedControl(Model& model, bool quadratic, const Design& design,
                                     Cloud& cloud, Team& team)
    : design_(design),
      kernels_(cloud.weights.kernels()),
      particles_(cloud.size()),
      quadratic_(quadratic),
      guide_(model, {Approximation::statistical, false, model.angles, 0},
             belief_of(cloud, model.columns)),
      twin_(twin_at(guide_.belief.mean, particles_, kernels_, team)),
      second_(particles_, quadratic ? model.columns : 0),
      next_(particles_, quadratic ? model.columns : 0),
      whitened_(particles_, quadratic ? kMostBent + 1 : 0) {}

void LinearisedControl::after_block(Cloud& /*cloud*/, Block block, const double* step_inputs) {
  Lineariser& lineariser = guide_.lineariser(block);
  if (lineariser.targets().empty()) return;
  const Linearisation& outputs =
      lineariser.linearise(guide_.belief, step_inputs, Approximation::statistical);
  const Affine map = lineariser.affine(guide_.belief);
  if (quadratic_) follow_quadratic(lineariser, map);
  twin_.advance(map, lineariser.targets(), design_.normals());
  guide_.belief.advance(outputs, lineariser.targets());
}

// The terms so far pass through the linear model, and this block adds its own, less their mean.
void LinearisedControl::follow_quadratic(Lineariser& lineariser, const Affine& map) {
  const Mapping& mapping = lineariser.mapping();
  auto variables = static_cast<Index>(mapping.nonlinear_variables().size());
  Index bent = variables + static_cast<Index>(mapping.nonlinear_noises().size());
  if (bent > kMostBent) variables = bent = 0;
  const Matrix terms = bent > 0 ? lineariser.quadratic_terms() : Matrix(map.offset.size(), 0);
  const Matrix whiten =
      unwhiten(Matrix::Identity(variables, guide_.belief.size()), guide_.belief.own_factor());
  const Vector centre = whiten.lazyProduct(twin_.exact.mean);
  const Matrix spread = whiten.lazyProduct(twin_.exact.factor);
  Matrix covariance = Matrix::Identity(bent, bent);
  covariance.topLeftCorner(variables, variables) = spread.lazyProduct(spread.transpose());
  Vector products(terms.cols());
  std::vector<const double*> u;
  for (Index i = 0, term = 0; i < bent; ++i) {
    for (Index j = 0; j <= i; ++j) products[term++] = covariance(i, j);
    u.push_back(i < variables ? whitened_[i]
                              : design_.normals()[mapping.nonlinear_noises()[i - variables]]);
  }
  const Vector means = terms.lazyProduct(products);
  twin_.each_block([&](Span span) {
    for (Index i = 0; i < variables; ++i) {
      Combination(kernels_, span, whitened_[i], -centre[i]).add(whiten.row(i), twin_.values.view());
    }
    for (Index output = 0; output < terms.rows(); ++output) {
      Combination sum(kernels_, span, next_[output], -means[output]);
      sum.add(map.state.row(output), second_.view());
      for (Index i = 0, term = 0; i < bent; ++i) {
        Combination factor(kernels_, span, whitened_[kMostBent], 0);
        for (Index j = 0; j <= i; ++j) factor.add(terms(output, term++), u[j]);
        sum.add_product(u[i], whitened_[kMostBent]);
      }
    }
    LinearControl::scatter(next_.view(), lineariser.targets(), second_.view(), span);
  });
}

ControlValues LinearisedControl::of(Cloud& /*cloud*/, int column) {
  return {twin_.values[column], twin_.exact.mean[column], std::pow(twin_.exact.sd(column), 2),
          quadratic_ ? second_[column] : nullptr};
}

WeightingControl::WeightingControl(Source source, std::vector<double>& weights,
                                   const Design& design, int particles, const Kernels& kernels,
                                   Team& team)
    : source_(source),
      weights_(weights),
      design_(design),
      particles_(particles),
      kernels_(kernels),
      team_(team),
      values_(padded(particles)) {}

Vector WeightingControl::centred(const double* x) const {
  const Eigen::Map<const Vector> values(x, particles_);
  return values.array() - values.mean();
}

void WeightingControl::after_block(Cloud& /*cloud*/, Block /*block*/,
                                   const double* /*step_inputs*/) {
  for (int noise = 0; noise < design_.noises(); ++noise) {
    const double* normals = design_.normals()[noise];
    std::copy_n(normals, particles_, innovations_.emplace_back(padded(particles_)).data());
    if (source_ == Source::regression) extend_basis(centred(normals));
    if (source_ == Source::gradient) basis_.push_back(centred(normals));
  }
}

// Gram and Schmidt's method, one innovation at a time, so that each visit reuses the work before
// it.
void WeightingControl::extend_basis(const Vector& innovation) {
  ensure(static_cast<int>(basis_.size()) + 2 < particles_, "the pilot is too small");
  const auto size = static_cast<Index>(basis_.size());
  Vector rest = innovation;
  Vector recipe = Vector::Unit(size + 1, size);
  for (Index j = 0; j < size; ++j) {
    const double along = basis_[j].dot(rest);
    rest -= along * basis_[j];
    recipe.head(j + 1) -= along * recipes_[j];
  }
  recipes_.emplace_back(recipe / rest.norm());
  basis_.emplace_back(rest / rest.norm());
}

Vector WeightingControl::regress(const Vector& x) const {
  Vector weights = Vector::Zero(static_cast<Index>(basis_.size()));
  for (Index j = 0; j < weights.size(); ++j) weights.head(j + 1) += basis_[j].dot(x) * recipes_[j];
  return weights;
}

// The variance's second derivative in the weights is known to be the identity, so its gradient is
// the Newton step and no matrix is formed (3.110). The pilot also sets each step's length.
Vector WeightingControl::descend(Vector residual) const {
  Vector weights = Vector::Zero(static_cast<Index>(basis_.size()));
  Vector gradient = weights;
  for (int iteration = 0; iteration < 5; ++iteration) {
    Vector change = Vector::Zero(particles_);
    for (Index j = 0; j < weights.size(); ++j) {
      gradient[j] = basis_[j].dot(residual) / particles_;
      change += gradient[j] * basis_[j];
    }
    if (!(change.squaredNorm() > 0)) break;
    const double length = change.dot(residual) / change.squaredNorm();
    weights += length * gradient;
    residual -= length * change;
  }
  return weights;
}

ControlValues WeightingControl::of(Cloud& cloud, int column) {
  if (source_ != Source::given) {
    const Vector x = centred(cloud.particles[column]);
    const Vector learnt = source_ == Source::regression ? regress(x) : descend(x);
    weights_.insert(weights_.end(), learnt.data(), learnt.data() + learnt.size());
  }
  ensure(used_ + innovations_.size() <= weights_.size(), "the pilot gave too few weights");
  const Eigen::Map<const Vector> weights(weights_.data() + used_,
                                         static_cast<Index>(innovations_.size()));
  used_ += innovations_.size();
  team_.each(block_count(particles_), [&](int, int block) {
    Combination sum(kernels_, block_span(block, particles_), values_.data(), 0);
    for (Index j = 0; j < weights.size(); ++j) sum.add(weights[j], innovations_[j].data());
  });
  return {values_.data(), 0, weights.squaredNorm(), nullptr};
}

}  // namespace reckon
