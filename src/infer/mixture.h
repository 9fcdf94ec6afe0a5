// Mixtures of multivariate Student t distributions, which are the samplers' proposals.
#ifndef RECKON_INFER_MIXTURE_H
#define RECKON_INFER_MIXTURE_H

#include <vector>

#include "infer/generator.h"

namespace reckon {

// Tails heavy enough to bound the weights of most targets, at little cost for a normal one.
inline constexpr double kProposalDegrees = 7;

struct StudentT {
  Vector mean;
  Matrix root;                        // of the scale matrix; lower triangular
  double degrees = kProposalDegrees;  // of freedom: a whole number, or Inf for a normal
  double weight = 1;                  // in a mixture
};

// The weights sum to 1.
using Mixture = std::vector<StudentT>;

// The scale matrix may be singular. Throws SamplerFailure if it is not finite.
StudentT student_t_with(Vector mean, const Matrix& scale);
Matrix scale_matrix(const StudentT& component);
// The square roots of its diagonal.
Vector marginal_scales(const StudentT& component);
// Points on the scale where the component has mean 0 and an identity scale matrix.
PointSet whitened(const StudentT& component, const PointSet& points);

// Adds the components of `part` to a mixture, to make up this share of it.
void add_components(Mixture& mixture, const Mixture& part, double share);

// A column for each component: the log of its weight times its density.
Eigen::MatrixXd component_log_densities(const Mixture& mixture, const PointSet& points);
Vector mixture_log_density(const Mixture& mixture, const PointSet& points);

// A column for each component: the probability that it drew each point.
Eigen::MatrixXd responsibilities(const Mixture& mixture, const PointSet& points);

// The position at which the running sum of some weights passes this share of their total.
Index pick_by_weight(const Vector& weights, double uniform);
double draw_chi_square(int degrees, Stream stream);
// A component for each of so many draws, by their weights.
std::vector<int> pick_components(const Mixture& mixture, int count, Generator& generator);

PointSet draw_mixture(const Mixture& mixture, int count, Generator& generator);
// Normal draws about 0, each with the scale matrix of a component that is picked by its weight.
PointSet draw_normal_steps(const Mixture& mixture, int count, Generator& generator);

}  // namespace reckon

#endif
