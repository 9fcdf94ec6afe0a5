// The map from a point on the unconstrained scale to the free parameters of a model.
#ifndef RECKON_INFER_FREE_PARAMETERS_H
#define RECKON_INFER_FREE_PARAMETERS_H

#include <memory>
#include <vector>

#include "core/linear_algebra.h"
#include "graph/stage.h"

namespace reckon {

class FreeParameters {
 public:
  // The code reads a point's `size` coordinates as its states, and gives the parameter at each of
  // `positions`.
  FreeParameters(SharedCode code, int size, std::vector<int> positions, const Kernels& kernels);

  int size() const { return size_; }
  const std::vector<int>& positions() const { return positions_; }

  // Puts a point's values among all the model's parameters.
  void write(const Vector& point, double* parameters);
  // For many points: a column for each coordinate in, and one for each free parameter out.
  void transform(int count, Columns points, Columns values) const;
  // The gradient in a point's coordinates, from that in the free parameters.
  Vector pull_back(const Vector& point, const Vector& gradient);

 private:
  SharedCode code_;
  int size_;
  std::vector<int> positions_;
  std::unique_ptr<Stage> forward_;
  std::unique_ptr<Stage> reverse_;
  Table in_;  // one point, and then a gradient
  Table out_;
};

}  // namespace reckon

#endif
