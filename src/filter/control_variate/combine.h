// Linear combinations of columns of particles, on the vector kernels.
#ifndef RECKON_FILTER_CONTROL_VARIATE_COMBINE_H
#define RECKON_FILTER_CONTROL_VARIATE_COMBINE_H

#include <algorithm>

#include "core/buffer.h"

namespace reckon {

// Builds one column's values over one block of particles.
class Combination {
 public:
  Combination(const Kernels& kernels, Span span, double* out, double start)
      : kernels_(kernels), span_(span), out_(out + span.first) {
    double lanes[kLanes];
    std::fill_n(lanes, kLanes, start);
    run(Op::copy, {lanes, 0}, {});
  }

  void add(double coefficient, const double* column) {
    if (coefficient == 0) return;
    double lanes[kLanes];
    std::fill_n(lanes, kLanes, coefficient);
    run(Op::multiply_add, {column + span_.first, kLanes}, {lanes, 0});
  }

  void add_product(const double* a, const double* b) {
    run(Op::multiply_add, {a + span_.first, kLanes}, {b + span_.first, kLanes});
  }

  template <class Row>
  void add(const Row& coefficients, Columns columns) {
    for (int j = 0; j < coefficients.size(); ++j) add(coefficients[j], columns[j]);
  }

 private:
  void run(Op op, Operand a, Operand b) const {
    kernels_.op(op)({out_, {a, b, {out_, kLanes}}, padded(span_.count), 0, {}, 0});
  }

  const Kernels& kernels_;
  Span span_;
  double* out_;
};

}  // namespace reckon

#endif
