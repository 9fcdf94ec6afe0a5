#include "control/chance_constraints.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

// A penalty is these multiples of the cost's own stiffness against its margin, in turn.
constexpr double kFirstPenalty = 10;
constexpr double kPenaltyGrowth = 10;
constexpr double kLargestPenalty = 1e6;
constexpr int kMostMultiplierUpdates = 10;
constexpr int kIterationsPerUpdate = 12;
constexpr double kPenalisedTolerance = 1e-10;
// A margin that the inputs move by less than this share of its other rows' is out of their reach.
constexpr double kUnreachable = 1e-14;
// A margin is met to within these shares of its spread and of its size, on the safe side.
constexpr double kShareOfSpread = 2e-3;
constexpr double kShareOfSize = 1e-6;

Matrix sandwich(const Matrix& outer, const Matrix& inner) {
  const Matrix half = outer.lazyProduct(inner);
  return half.lazyProduct(outer.transpose());
}

}  // namespace

Matrix ChanceConstraints::closed_loop(const Plan& plan, int row) const {
  const Matrix& slopes = ilqr_.row(row).slopes;
  const auto by_inputs = slopes.rightCols(plant_.inputs());
  return slopes.leftCols(plant_.size()) + by_inputs.lazyProduct(plan.feedback[row].gain);
}

// How far each margin gives way to a unit multiplier, which sets the scale of its penalty.
Matrix ChanceConstraints::compliances(const Plan& plan) const {
  Matrix result(ilqr_.rows(), problem_.constraints());
  Matrix response = Matrix::Zero(plant_.size(), plant_.size());
  const Vector free = Vector::Constant(plant_.inputs(), kInf);
  const Vector flat = Vector::Zero(plant_.inputs());
  BoxQuadratic quadratic;
  Vector step;
  for (int row = 0; row < ilqr_.rows(); ++row) {
    const Ilqr::Row& own = ilqr_.row(row);
    const auto by_inputs = own.slopes.rightCols(plant_.inputs());
    Matrix answers = by_inputs.transpose();
    quadratic.set_hessian(own.input_hessian);
    quadratic.minimise(flat, -free, free, step);
    quadratic.respond(answers);
    response = sandwich(closed_loop(plan, row), response);
    response -= by_inputs.lazyProduct(answers) / std::pow(problem_.discount, row);
    result.row(row) = sandwich(own.cost.margin_slopes, response).diagonal();
  }
  return result;
}

// Of the scenarios, over the nominal state. Angles are taken about the first scenario's.
Matrix ChanceConstraints::covariance_of(Columns states) const {
  const int count = check_.scenarios().size();
  const int carried = plant_.carried();
  Eigen::MatrixXd deviations = as_points(states, count, carried);
  for (int j = 0; j < carried; ++j) {
    auto column = deviations.col(j);
    if (plant_.angles[j]) column = (column.array() - states[j][0]).unaryExpr(&wrap_angle);
    column.array() -= column.mean();
  }
  Matrix covariance = Matrix::Zero(plant_.size(), plant_.size());
  covariance.topLeftCorner(carried, carried) =
      deviations.transpose().lazyProduct(deviations) / count;
  return covariance;
}

void ChanceConstraints::measure_spread(const Plan& plan) {
  Scenarios& scenarios = check_.scenarios();
  first_tightening_.resize(problem_.constraints());
  present_covariance_ = covariance_of(scenarios.parents());
  scenarios.each_row(plan.inputs.data(), false, [&](int row) {
    if (row == 0) next_covariance_ = covariance_of(scenarios.unobserved());
    for (int c = 0; c < problem_.constraints(); ++c) {
      if (check_.row_of(c) != row) continue;
      first_tightening_[c] = check_.margin_at_risk(c) - plan.margins(row, c);
    }
  });
  if (!first_tightening_.allFinite()) throw Breakdown("loss", "loss");
}

// The filter's error is taken to stay as it is. Each reading then moves its mean by what a row adds
// to the covariance, and the feedback acts on that mean.
Matrix ChanceConstraints::tightening(const Plan& plan) const {
  Matrix result = first_tightening_.transpose().replicate(ilqr_.rows(), 1);
  const auto is_bounded = [](Range range) { return range.lower > -kInf || range.upper < kInf; };
  if (std::none_of(problem_.bounds.begin(), problem_.bounds.end(), is_bounded)) return result;

  const Matrix added = next_covariance_ - present_covariance_;
  Matrix of_mean = Matrix::Zero(plant_.size(), plant_.size());
  Vector first_variances = Vector::Zero(problem_.constraints());
  for (int row = 0; row < ilqr_.rows(); ++row) {
    of_mean = sandwich(closed_loop(plan, row), of_mean) + added;
    const Matrix& slopes = ilqr_.row(row).cost.margin_slopes;
    const Vector variances = sandwich(slopes, of_mean + present_covariance_).diagonal();
    for (int c = 0; c < problem_.constraints(); ++c) {
      if (row == check_.row_of(c)) first_variances[c] = variances[c];
      const bool grows = first_variances[c] > 0 && variances[c] > first_variances[c];
      if (grows && result(row, c) > 0)
        result(row, c) *= std::sqrt(variances[c] / first_variances[c]);
    }
  }
  return result;
}

// The method of multipliers. Where the constraints cannot be met, the growing penalties leave the
// least weighted sum of squares of their margins.
void ChanceConstraints::solve(Plan& plan, const Matrix& compliance, const Vector& tolerances) {
  Lagrangian& lagrangian = ilqr_.lagrangian;
  Matrix stiffness = Matrix::Zero(compliance.rows(), compliance.cols());
  for (int c = 0; c < problem_.constraints(); ++c) {
    const double least = kUnreachable * compliance.col(c).maxCoeff();
    for (int row = check_.row_of(c); row < ilqr_.rows(); ++row) {
      if (compliance(row, c) > least) stiffness(row, c) = 1 / compliance(row, c);
    }
  }
  lagrangian.multipliers.setZero(stiffness.rows(), stiffness.cols());
  double penalty = kFirstPenalty;
  for (int update = 0; update < kMostMultiplierUpdates; ++update) {
    lagrangian.penalties = penalty * stiffness;
    ilqr_.reprice(plan);
    ilqr_.improve(plan, kIterationsPerUpdate, kPenalisedTolerance);

    bool converged = true;
    for (int row = 0; row < ilqr_.rows(); ++row) {
      for (int c = 0; c < problem_.constraints(); ++c) {
        if (stiffness(row, c) == 0) continue;
        const double margin = plan.margins(row, c) + lagrangian.tightening(row, c);
        double& multiplier = lagrangian.multipliers(row, c);
        multiplier = std::max(multiplier + lagrangian.penalties(row, c) * margin, 0.0);
        converged &= multiplier == 0 || std::abs(margin) <= tolerances[c];
      }
    }
    if (converged) return;
    penalty = std::min(penalty * kPenaltyGrowth, kLargestPenalty);
  }
}

bool ChanceConstraints::impose(Plan& plan, Cloud& cloud, int time, Stream stream) {
  check_.draw(cloud, time, stream);
  // In a nonlinear plant the spread depends on the plan, so it is measured again.
  const int rounds = plant_.is_linear_quadratic() ? 1 : 2;
  for (int round = 0; round < rounds; ++round) {
    ilqr_.lagrangian = {};
    ilqr_.backward_pass(plan, false);
    measure_spread(plan);
    const Vector sizes = plan.margins.cwiseAbs().colwise().maxCoeff();
    const Vector tolerances = kShareOfSpread * first_tightening_.cwiseAbs() + kShareOfSize * sizes;
    ilqr_.lagrangian.tightening = tightening(plan).rowwise() + tolerances.transpose();
    solve(plan, compliances(plan), tolerances);
  }

  for (int c = 0; c < problem_.constraints(); ++c) {
    const auto margins = plan.margins.col(c).tail(ilqr_.rows() - check_.row_of(c));
    if (!(margins.maxCoeff() + first_tightening_[c] <= 0)) return false;
  }
  return true;
}

}  // namespace reckon
