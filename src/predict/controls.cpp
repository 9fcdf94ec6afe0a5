#include "predict/controls.h"

#include <algorithm>
#include <utility>

#include "core/errors.h"

namespace reckon {
namespace {

// Past this many nonlinear arguments, their products would cost more than they save.
constexpr Index kMostNonlinear = 6;
// The pilot's noise is nearly orthonormal, so the descent has settled by then.
constexpr int kGradientSteps = 5;

// The mean and spread of equally weighted particles; zero before they start.
Belief belief_of(const Cloud& cloud, int columns) {
  if (!cloud.started) return Belief(columns);
  return Belief::of_sample(as_points(cloud.particles.view(), cloud.size(), columns).transpose());
}

// Every trajectory's control starts at the mean, so that it leaves a starting cloud's error in
// view.
LinearControl linear_control_at(const Vector& mean, int particles, const Kernels& kernels,
                                Team& team) {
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
      approximation_(model, {Approximation::statistical, false, model.angles, 0},
                     belief_of(cloud, model.columns)),
      linear_(linear_control_at(approximation_.belief.mean, particles_, kernels_, team)),
      second_order_(particles_, quadratic ? model.columns : 0),
      next_(particles_, quadratic ? model.columns : 0),
      whitened_(particles_, quadratic ? kMostNonlinear + 1 : 0) {}

void LinearisedControl::after_block(Cloud& /*cloud*/, Block block, const double* step_inputs) {
  Lineariser& lineariser = approximation_.lineariser(block);
  if (lineariser.targets().empty()) return;
  const Linearisation& outputs =
      lineariser.linearise(approximation_.belief, step_inputs, Approximation::statistical);
  const Affine map = lineariser.affine(approximation_.belief);
  if (quadratic_) follow_quadratic(lineariser, map);
  linear_.advance(map, lineariser.targets(), design_.normals());
  approximation_.belief.advance(outputs, lineariser.targets());
}

// The second-order terms of one block: products of pairs of standardised `arguments`, which are its
// nonlinear states and then its nonlinear noise.
struct LinearisedControl::QuadraticTerms {
  Matrix whitening;  // from the states to those among the arguments
  Vector centre;     // of those
  std::vector<const double*> arguments;
  Matrix coefficients;  // by output and pair
  Vector means;         // by output
};

LinearisedControl::QuadraticTerms LinearisedControl::quadratic_terms(Lineariser& lineariser,
                                                                     Index outputs) const {
  const Mapping& mapping = lineariser.mapping();
  auto states = static_cast<Index>(mapping.nonlinear_variables().size());
  Index count = states + static_cast<Index>(mapping.nonlinear_noises().size());
  if (count > kMostNonlinear) states = count = 0;

  QuadraticTerms terms;
  terms.coefficients = count > 0 ? lineariser.quadratic_terms() : Matrix(outputs, 0);
  const Belief& belief = approximation_.belief;
  terms.whitening = unwhiten(Matrix::Identity(states, belief.size()), belief.own_factor());
  terms.centre = terms.whitening.lazyProduct(linear_.exact.mean);
  for (Index i = 0; i < states; ++i) terms.arguments.push_back(whitened_[i]);
  for (Index i = states; i < count; ++i) {
    terms.arguments.push_back(design_.normals()[mapping.nonlinear_noises()[i - states]]);
  }

  const Matrix factor = terms.whitening.lazyProduct(linear_.exact.factor);
  Matrix covariance = Matrix::Identity(count, count);
  covariance.topLeftCorner(states, states) = factor.lazyProduct(factor.transpose());
  Vector mean_products(terms.coefficients.cols());
  for (Index i = 0, pair = 0; i < count; ++i) {
    for (Index j = 0; j <= i; ++j) mean_products[pair++] = covariance(i, j);
  }
  terms.means = terms.coefficients.lazyProduct(mean_products);
  return terms;
}

// The terms so far pass through the linear model, and this block adds its own, less their mean.
void LinearisedControl::follow_quadratic(Lineariser& lineariser, const Affine& map) {
  const QuadraticTerms terms = quadratic_terms(lineariser, map.offset.size());
  const auto count = static_cast<Index>(terms.arguments.size());
  double* const multiplier = whitened_[kMostNonlinear];
  linear_.each_block([&](Span span) {
    for (Index i = 0; i < terms.whitening.rows(); ++i) {
      Combination whitened(kernels_, span, whitened_[i], -terms.centre[i]);
      whitened.add(terms.whitening.row(i), linear_.values.view());
    }
    for (Index output = 0; output < terms.coefficients.rows(); ++output) {
      Combination sum(kernels_, span, next_[output], -terms.means[output]);
      sum.add(map.state.row(output), second_order_.view());
      for (Index i = 0, pair = 0; i < count; ++i) {
        Combination factor(kernels_, span, multiplier, 0);
        for (Index j = 0; j <= i; ++j) {
          factor.add(terms.coefficients(output, pair++), terms.arguments[j]);
        }
        sum.add_product(terms.arguments[i], multiplier);
      }
    }
    LinearControl::scatter(next_.view(), lineariser.targets(), second_order_.view(), span);
  });
}

ControlValues LinearisedControl::of(Cloud& /*cloud*/, int column) {
  return {linear_.values[column], linear_.exact.mean[column], std::pow(linear_.exact.sd(column), 2),
          quadratic_ ? second_order_[column] : nullptr};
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
    std::copy_n(normals, particles_, noises_.emplace_back(padded(particles_)).data());
    if (source_ == Source::regression) extend_basis(centred(normals));
    if (source_ == Source::gradient) basis_.push_back(centred(normals));
  }
}

// Gram and Schmidt's method, one random number at a time, so that each time reuses the work before
// it.
void WeightingControl::extend_basis(const Vector& noise) {
  ensure(static_cast<int>(basis_.size()) + 2 < particles_, "the pilot is too small");
  const auto size = static_cast<Index>(basis_.size());
  Vector rest = noise;
  Vector weights = Vector::Unit(size + 1, size);
  for (Index j = 0; j < size; ++j) {
    const double along = basis_[j].dot(rest);
    rest -= along * basis_[j];
    weights.head(j + 1) -= along * basis_weights_[j];
  }
  basis_weights_.emplace_back(weights / rest.norm());
  basis_.emplace_back(rest / rest.norm());
}

Vector WeightingControl::regress(const Vector& x) const {
  Vector weights = Vector::Zero(static_cast<Index>(basis_.size()));
  for (Index j = 0; j < weights.size(); ++j)
    weights.head(j + 1) += basis_[j].dot(x) * basis_weights_[j];
  return weights;
}

// The variance's second derivative in the weights is known to be the identity, so its gradient is
// the Newton step and no matrix is formed (3.110). The pilot also sets each step's length.
Vector WeightingControl::descend(Vector residual) const {
  Vector weights = Vector::Zero(static_cast<Index>(basis_.size()));
  Vector gradient = weights;
  for (int iteration = 0; iteration < kGradientSteps; ++iteration) {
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
  ensure(used_ + noises_.size() <= weights_.size(), "the pilot gave too few weights");
  const Eigen::Map<const Vector> weights(weights_.data() + used_,
                                         static_cast<Index>(noises_.size()));
  used_ += noises_.size();
  team_.each(block_count(particles_), [&](int, int block) {
    Combination sum(kernels_, block_span(block, particles_), values_.data(), 0);
    for (Index j = 0; j < weights.size(); ++j) sum.add(weights[j], noises_[j].data());
  });
  return {values_.data(), 0, weights.squaredNorm(), nullptr};
}

}  // namespace reckon
