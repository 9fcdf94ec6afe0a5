#include "filter/gaussian/lineariser.h"

namespace reckon {

Lineariser::Lineariser(Model& model, Block block)
    : mapping_(model, block),
      targets_(model.targets(block)),
      compact_(sigma_rule(
          static_cast<int>(mapping_.bent_variables().size() + mapping_.bent_noises().size()))) {
  for (std::size_t i = 0; i < targets_.size(); ++i) {
    if (model.angles[targets_[i]]) angle_outputs_.push_back(static_cast<int>(i));
  }
}

const Linearisation& Lineariser::linearise(Belief& belief, const double* step_inputs,
                                           Approximation how) {
  const Index size = belief.size();
  if (mapping_.linear()) {
    keeps_slopes(step_inputs);
    belief.linearise(exact_, result_);
    return result_;
  }
  mapping_.prepare(step_inputs);
  if (how == Approximation::extended) {
    mapping_.differentiate(belief.mean.head(size), belief.own_factor(), result_);
  } else {
    belief.bring_forward(mapping_.bent_variables());
    const bool statistical = how == Approximation::statistical;
    if (statistical && !accurate_)
      accurate_ = accurate_rule(static_cast<int>(compact_.points.cols()));
    // The accurate rule reaches far out, where a square root or logarithm may fail.
    const bool done = (statistical && integrate(belief, *accurate_, false)) ||
                      integrate(belief, compact_, !statistical);
    if (!done) mapping_.fail();
  }
  return result_;
}

bool Lineariser::keeps_slopes(const double* step_inputs) {
  if (!mapping_.prepare(step_inputs)) return true;
  const Index size = mapping_.variables();
  mapping_.differentiate(Vector::Zero(size), Matrix::Identity(size, size), result_);
  const bool kept =
      exact_.offset.size() > 0 && result_.state == exact_.state && result_.noise == exact_.noise;
  exact_.offset.swap(result_.value);
  exact_.state.swap(result_.state);
  exact_.noise.swap(result_.noise);
  return kept;
}

void Lineariser::move_mean(Vector& mean) {
  exact_.at(mean, result_.value);
  for (Index i = 0; i < result_.value.size(); ++i) mean[targets_[i]] = result_.value[i];
}

// The rule spans only the bent directions. Along each of the others the block is linear, and one
// more point gives its slope.
bool Lineariser::integrate(const Belief& belief, const Rule& rule, bool keep_residual) {
  const Index size = belief.size();
  const Index width = size + mapping_.noises();
  const Index nodes = rule.weights.size();
  const auto bent = static_cast<Index>(mapping_.bent_variables().size());
  const std::vector<int>& noises = mapping_.bent_noises();

  Points points = mapping_.points(static_cast<int>(nodes + width + 1));
  points.topLeftCorner(nodes, size) =
      rule.points.leftCols(bent).lazyProduct(belief.own_factor().leftCols(bent).transpose());
  points.block(nodes + bent, 0, size - bent, size) =
      belief.own_factor().rightCols(size - bent).transpose();
  points.block(nodes + size, size, width - size, width - size).setIdentity();
  for (Index j = 0; j < static_cast<Index>(noises.size()); ++j) {
    points.col(size + noises[j]).setZero();
    points.col(size + noises[j]).head(nodes) = rule.points.col(bent + j);
  }
  points.leftCols(size).rowwise() += belief.mean.head(size).transpose();

  const Points values = mapping_.evaluate();
  if (!values.allFinite()) return false;
  gaps_ = values.rowwise() - values.row(nodes + width);
  for (const int output : angle_outputs_) {
    gaps_.col(output).head(nodes) = gaps_.col(output).head(nodes).unaryExpr(&wrap_angle);
  }
  const Eigen::MatrixXd weighted = rule.weights.asDiagonal() * gaps_.topRows(nodes);
  const Eigen::RowVectorXd shift = weighted.colwise().sum();
  const Eigen::MatrixXd slopes = rule.points.transpose().lazyProduct(weighted);

  result_.value = values.row(nodes + width) + shift;
  result_.state = gaps_.middleRows(nodes, size).transpose();
  result_.state.leftCols(bent) = slopes.topRows(bent).transpose();
  result_.noise.resize(gaps_.cols(), width - size + (keep_residual ? nodes : 0));
  result_.noise.leftCols(width - size) = gaps_.middleRows(nodes + size, width - size).transpose();
  for (Index j = 0; j < static_cast<Index>(noises.size()); ++j) {
    result_.noise.col(noises[j]) = slopes.row(bent + j);
  }
  if (keep_residual) {
    const Eigen::MatrixXd missed =
        (gaps_.topRows(nodes) - rule.points.lazyProduct(slopes)).rowwise() - shift;
    result_.noise.rightCols(nodes) = missed.transpose() * rule.weights.cwiseSqrt().asDiagonal();
  }
  last_rule_ = &rule;
  return true;
}

Affine Lineariser::affine(const Belief& belief) const {
  if (mapping_.linear()) return exact_;
  const Matrix state = unwhiten(result_.state, belief.own_factor());
  return {result_.value - state.lazyProduct(belief.mean.head(belief.size())), state, result_.noise};
}

Matrix Lineariser::quadratic_terms() const {
  const Index bent = compact_.points.cols();
  Matrix terms = Matrix::Zero(mapping_.outputs(), bent * (bent + 1) / 2);
  // Sigma points cannot tell one square from another.
  if (last_rule_ == nullptr || last_rule_ == &compact_) return terms;
  const Rule& rule = *last_rule_;
  for (Index i = 0, term = 0; i < bent; ++i) {
    for (Index j = 0; j <= i; ++j) {
      Vector hermite = rule.points.col(i).cwiseProduct(rule.points.col(j));
      if (i == j) hermite = (hermite.array() - 1) / 2;
      hermite.array() *= rule.weights.array();
      terms.col(term++) = gaps_.topRows(hermite.size()).transpose().lazyProduct(hermite);
    }
  }
  return terms;
}

}  // namespace reckon
