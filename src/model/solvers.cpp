#include "model/solvers.h"

#include <cstddef>
#include <utility>

#include "graph/calculus.h"

namespace reckon {
namespace {

using StageWeights = std::vector<double>;

// The sum of some stages with these weights, for each variable.
Terms combined(const std::vector<Terms>& stages, const StageWeights& weights) {
  Terms sums(stages[0].size(), stages[0][0].number(0));
  for (std::size_t stage = 0; stage < weights.size(); ++stage) {
    for (std::size_t i = 0; i < sums.size(); ++i) {
      const Term term = stages[stage][i];
      if (weights[stage] != 0 && !term.is(0)) sums[i] = sums[i] + weights[stage] * term;
    }
  }
  return sums;
}

// y + scale * change
Terms moved_by(Terms y, Term scale, const Terms& change) {
  for (std::size_t i = 0; i < y.size(); ++i) {
    if (!change[i].is(0)) y[i] = y[i] + scale * change[i];
  }
  return y;
}

Term squared_distance(const Terms& a, const Terms& b) {
  Term sum = a[0].number(0);
  for (std::size_t i = 0; i < a.size(); ++i) {
    if (a[i].id != b[i].id) sum = sum + (a[i] - b[i]) * (a[i] - b[i]);
  }
  return sum;
}

using TermMatrix = std::vector<Terms>;

// I / step - J, where J is the Jacobian of `rates` in `y`. An entry of J that is not finite is left
// out, which costs accuracy that the error estimate then sees.
TermMatrix iteration_matrix(const Terms& rates, const Terms& y, Term step) {
  Graph& graph = *step.graph;
  const Term zero = step.number(0);
  const NodeId one = graph.constant(1);
  const std::vector<NodeId> outputs = nodes_of(rates);

  TermMatrix matrix(y.size(), Terms(y.size(), zero));
  for (std::size_t j = 0; j < y.size(); ++j) {
    const Node variable = graph[y[j].id];
    if (variable.op == Op::state && !rates[j].is(0)) {
      const std::vector<NodeId> slopes = differentiate(graph, outputs, [&](const Node& source) {
        const bool is_variable = source.op == Op::state && source.tag == variable.tag;
        return is_variable ? std::optional(one) : std::nullopt;
      });
      for (std::size_t i = 0; i < y.size(); ++i) {
        const Term slope{graph, slopes[i]};
        if (!slope.is(0)) matrix[i][j] = pick((slope - slope).apply(Op::is_missing), zero, -slope);
      }
    }
    matrix[j][j] = matrix[j][j] + 1 / step;
  }
  return matrix;
}

// Leaves L below the diagonal, U above it, and the reciprocals of the pivots on it. There is no
// pivoting, as lanes cannot differ in their order of rows. Short steps make the diagonal dominant,
// and the error estimate rejects a step that a small pivot has spoilt.
bool factorise_in_place(TermMatrix& matrix) {
  constexpr int kMostNodes = 1'000'000;
  const std::size_t size = matrix.size();
  for (std::size_t k = 0; k < size; ++k) {
    matrix[k][k] = 1 / matrix[k][k];
    for (std::size_t i = k + 1; i < size; ++i) {
      if (matrix[i][k].is(0)) continue;
      matrix[i][k] = matrix[i][k] * matrix[k][k];
      for (std::size_t j = k + 1; j < size; ++j) {
        if (!matrix[k][j].is(0)) matrix[i][j] = matrix[i][j] - matrix[i][k] * matrix[k][j];
      }
    }
    if (matrix[k][k].graph->size() > kMostNodes) return false;
  }
  return true;
}

Terms solved(const TermMatrix& factors, Terms x) {
  const auto eliminate = [&](std::size_t i, std::size_t from, std::size_t to) {
    for (std::size_t j = from; j < to; ++j) {
      if (!factors[i][j].is(0) && !x[j].is(0)) x[i] = x[i] - factors[i][j] * x[j];
    }
  };
  for (std::size_t i = 0; i < x.size(); ++i) eliminate(i, 0, i);
  for (std::size_t i = x.size(); i-- > 0;) {
    eliminate(i, i + 1, x.size());
    if (!x[i].is(0)) x[i] = x[i] * factors[i][i];
  }
  return x;
}

}  // namespace

std::vector<NodeId> nodes_of(const Terms& terms) {
  std::vector<NodeId> nodes;
  nodes.reserve(terms.size());
  for (const Term term : terms) nodes.push_back(term.id);
  return nodes;
}

TrialStep dormand_prince_step(const VectorField& field, const Terms& y, Term h) {
  const std::vector<StageWeights> tableau = {
      {1.0 / 5},
      {3.0 / 40, 9.0 / 40},
      {44.0 / 45, -56.0 / 15, 32.0 / 9},
      {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
      {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
      {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}};
  const StageWeights error_weights = {71.0 / 57600,      0,          -71.0 / 16695, 71.0 / 1920,
                                      -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
  std::vector<Terms> points = {y};
  std::vector<Terms> slopes = {field(y)};
  for (const StageWeights& row : tableau) {
    points.push_back(moved_by(y, h, combined(slopes, row)));
    slopes.push_back(field(points.back()));
  }
  const Terms zeros(y.size(), h.number(0));
  // The last two stages are at one time, so their difference measures the largest eigenvalue
  // (Hairer and Wanner 1996, IV.2).
  const Term change_of_slope = h * h * squared_distance(slopes[6], slopes[5]);
  const Term is_stiff = squared_distance(points[6], points[5]) < change_of_slope;
  return {points.back(), moved_by(zeros, h, combined(slopes, error_weights)), 5, is_stiff};
}

std::optional<TrialStep> rosenbrock_step(const VectorField& field, const Terms& y, Term h) {
  constexpr double kGamma = 0.25;
  const std::vector<StageWeights> to_points = {
      {1.544},
      {0.9466785280815826, 0.2557011698983284},
      {3.314825187068521, 2.896124015972201, 0.9986419139977817},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1}};
  const std::vector<StageWeights> to_slopes = {
      {-5.6688},
      {-2.430093356833875, -0.2063599157091915},
      {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
      {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
      {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
       -6.058818238834054}};
  const Term one = h.number(1);
  const Terms rates = field(y);
  TermMatrix factors = iteration_matrix(rates, y, kGamma * h);
  if (!factorise_in_place(factors)) return std::nullopt;

  std::vector<Terms> stages = {solved(factors, rates)};
  Terms point = y;
  for (std::size_t row = 0; row < to_points.size(); ++row) {
    point = moved_by(y, one, combined(stages, to_points[row]));
    stages.push_back(
        solved(factors, moved_by(field(point), 1 / h, combined(stages, to_slopes[row]))));
  }
  // The last point is the solution of order 3.
  return TrialStep{moved_by(point, one, stages.back()), stages.back(), 4, h.number(0)};
}

}  // namespace reckon
