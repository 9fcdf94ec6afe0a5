#include "infer/free_parameters.h"

#include <algorithm>
#include <utility>

#include "graph/reverse.h"
#include "model/model.h"

namespace reckon {

FreeParameters::FreeParameters(SharedCode code, int size, std::vector<int> positions,
                               const Kernels& kernels)
    : code_(std::move(code)), size_(size), positions_(std::move(positions)) {
  const auto* compiled = dynamic_cast<const CompiledCode*>(code_.get());
  if (compiled == nullptr) throw Malformed("the free parameters have no formula");
  const int count = static_cast<int>(positions_.size());
  check_shape(compiled->shape(), size, 0, count);
  const SharedCode reverse = compiled->derived("pull back", [&](Graph& graph) {
    const Nodes point = state_nodes(graph, 0, size);
    const Nodes weights = state_nodes(graph, size, count);
    return reckon::pull_back(graph, compiled->outputs(), weights, point);
  });
  forward_ = compiled->load({}, kernels);
  reverse_ = reverse->load({}, kernels);
  forward_->prepare(nullptr, {});
  reverse_->prepare(nullptr, {});
  in_ = Table(1, size + count);
  out_ = Table(1, std::max(size, count));
}

void FreeParameters::write(const Vector& point, double* parameters) {
  for (int i = 0; i < size_; ++i) in_[i][0] = point[i];
  transform(1, in_.view(), out_.view());
  int column = 0;
  for (const int position : positions_) parameters[position] = out_[column++][0];
}

void FreeParameters::transform(int count, Columns points, Columns values) const {
  forward_->run(0, {0, count}, points, values);
}

Vector FreeParameters::pull_back(const Vector& point, const Vector& gradient) {
  for (int i = 0; i < size_; ++i) in_[i][0] = point[i];
  for (Index i = 0; i < gradient.size(); ++i) in_[size_ + i][0] = gradient[i];
  reverse_->run(0, {0, 1}, in_.view(), out_.view());
  Vector pulled(size_);
  for (int i = 0; i < size_; ++i) pulled[i] = out_[i][0];
  return pulled;
}

}  // namespace reckon
