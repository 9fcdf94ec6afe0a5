// Control variates for prediction: values that follow a variable and whose moments are known.
#ifndef RECKON_PREDICT_CONTROLS_H
#define RECKON_PREDICT_CONTROLS_H

#include <vector>

#include "filter/control_variate/design.h"
#include "filter/control_variate/linear_control.h"
#include "filter/gaussian/recursion.h"
#include "filter/particle/loop.h"

namespace reckon {

struct ControlValues {
  const double* linear;
  double mean;
  double variance;
  const double* quadratic;  // a further term of mean zero, or null
};

class Control : public Observer {
 public:
  // For a column at the present time; the result holds until the next call.
  virtual ControlValues of(Cloud& cloud, int column) = 0;
};

// The statistically linearised model, driven by the same noise (Handschin 1968, 3.4.1). It can also
// follow the second-order terms that the linearisation leaves out, which antithetic pairs do not
// cancel.
class LinearisedControl final : public Control {
 public:
  LinearisedControl(Model& model, bool quadratic, const Design& design, Cloud& cloud, Team& team);

  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;
  ControlValues of(Cloud& cloud, int column) override;

 private:
  struct QuadraticTerms;

  QuadraticTerms quadratic_terms(Lineariser& lineariser, Index outputs) const;
  void follow_quadratic(Lineariser& lineariser, const Affine& map);

  const Design& design_;
  const Kernels& kernels_;
  int particles_;
  bool quadratic_;
  GaussianRecursion approximation_;
  LinearControl linear_;
  Table second_order_;
  Table next_;
  Table whitened_;
};

// A weighted sum of all the random numbers so far, with weights that a pilot run has learnt (3.4.2
// to 3.4.4).
class WeightingControl final : public Control {
 public:
  enum class Source : std::uint8_t { given, regression, gradient };

  // `weights` has, for each call of of() in turn, one for each random number so far. A pilot
  // appends to it.
  WeightingControl(Source source, std::vector<double>& weights, const Design& design, int particles,
                   const Kernels& kernels, Team& team);

  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;
  ControlValues of(Cloud& cloud, int column) override;

 private:
  Vector centred(const double* x) const;
  void extend_basis(const Vector& noise);
  Vector regress(const Vector& x) const;
  Vector descend(Vector residual) const;

  Source source_;
  std::vector<double>& weights_;
  std::size_t used_ = 0;
  const Design& design_;
  int particles_;
  const Kernels& kernels_;
  Team& team_;
  std::vector<Buffer<double>> noises_;
  // The pilot's centred noise; for a regression, an orthonormal basis of it and the weights
  // that make each of its vectors.
  std::vector<Vector> basis_;
  std::vector<Vector> basis_weights_;
  Buffer<double> values_;
};

}  // namespace reckon

#endif
