// The programs of the Laplace approximation, worked out from a model's graphs.
//
// A block gives the next states f(u) and a cost c(u), which is minus the log density of its row.
// Its Lagrangian is c + costate . f.
#ifndef RECKON_INFER_SCORE_LAPLACE_CODE_H
#define RECKON_INFER_SCORE_LAPLACE_CODE_H

#include <array>
#include <vector>

#include "infer/score/path_program.h"
#include "model/model.h"

namespace reckon {

struct LaplaceBlockCode {
  bool is_affine = true;  // f is
  PathCode move;          // f, as the offset
  PathCode affine_parts;  // the offset and the Jacobian of an affine f
  PathCode cost;          // c, as a total
  PathCode own_cost;      // the same, added to the first element of the gradient
  PathCode expansion;     // the gradient, the Hessian and any other Jacobian
  // The derivatives of half the log determinant in u and the costate, as the gradient and defect.
  PathCode sensitivity;
  PathCode score;  // the derivative of minus the log-likelihood in each free parameter, as totals
};

// Only the states that bear on a row are part of x.
struct LaplaceCode {
  // Throws Malformed for a callback, or for a draw that is no function of standard noise.
  LaplaceCode(const ModelCode& model, const std::vector<int>& free);

  RecordLayout layout{0, 0};
  std::array<int, 3> noises{};
  bool rows_are_links = false;
  std::array<LaplaceBlockCode, 3> blocks;
};

}  // namespace reckon

#endif
