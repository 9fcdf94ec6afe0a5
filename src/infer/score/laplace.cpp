#include "infer/score/laplace.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <utility>

#include "core/constants.h"
#include "infer/score/laplace_code.h"
#include "infer/score/path_cloud.h"
#include "infer/score/riccati.h"

namespace reckon {
namespace {

constexpr Block kAllBlocks[] = {Block::init, Block::step, Block::observe};

// Of the filter that finds a path to start from.
constexpr int kFirstParticles = 64;

struct LaplaceBlock {
  LaplaceBlock(const LaplaceBlockCode& code, const ModelCode& model)
      : is_affine(code.is_affine),
        move(code.move, model.parameters, *model.kernels),
        affine_parts(code.affine_parts, model.parameters, *model.kernels),
        cost(code.cost, model.parameters, *model.kernels),
        own_cost(code.own_cost, model.parameters, *model.kernels),
        expansion(code.expansion, model.parameters, *model.kernels),
        sensitivity(code.sensitivity, model.parameters, *model.kernels),
        score(code.score, model.parameters, *model.kernels) {}

  bool is_affine;
  PathProgram move;
  PathProgram affine_parts;
  PathProgram cost;
  PathProgram own_cost;
  PathProgram expansion;
  PathProgram sensitivity;
  PathProgram score;
};

template <bool Scalar>
class Laplace final : public SeriesScore {
 public:
  Laplace(std::shared_ptr<const LaplaceCode> code, const ModelCode& model, int free, Team& team)
      : code_(std::move(code)),
        free_(free),
        team_(team),
        path_(code_->layout, code_->noises, code_->rows_are_links),
        riccati_(path_),
        state_change_(code_->layout.states + 1) {
    blocks_.reserve(code_->blocks.size());
    for (const LaplaceBlockCode& block : code_->blocks) {
      blocks_.emplace_back(block, model);
      is_affine_ &= block.is_affine;
    }
    const CloudPrograms programs{{&blocks_[0].move, &blocks_[1].move, &blocks_[2].move},
                                 &blocks_[2].own_cost};
    first_cloud_.emplace(path_, programs, kFirstParticles, *model.kernels, team);
  }

  void set_parameters(const double* parameters) override {
    for (LaplaceBlock& block : blocks_) {
      for (PathProgram* program : {&block.move, &block.affine_parts, &block.cost, &block.own_cost,
                                   &block.expansion, &block.sensitivity, &block.score}) {
        program->set_parameters(parameters);
      }
    }
  }

  double evaluate(const Schedule& schedule, Stream /*stream*/, double* gradient) override {
    // Where the links are affine, no noise is as good a start as any, and it is free.
    if (!find_mode_from(schedule, !is_affine_) && !find_mode_from(schedule, is_affine_)) {
      return cost_ == kInf ? -kInf : kNaN;
    }
    if (gradient != nullptr) differentiate(gradient);
    return -cost_ - factors_.log_determinant / 2;
  }

 private:
  void run(PathProgram LaplaceBlock::*program, double* totals = nullptr) {
    for (const Block block : kAllBlocks) {
      (blocks_[static_cast<int>(block)].*program).run(path_, path_.runs(block), totals);
    }
  }

  bool find_mode_from(const Schedule& schedule, bool follows_data) {
    path_.start(schedule);
    run(&LaplaceBlock::affine_parts);
    if (follows_data && path_.layout().noises > 0) first_cloud_->follow_data();
    cost_ = try_step(0);
    return std::isfinite(cost_) && find_mode();
  }

  bool find_mode() {
    constexpr int kMostIterations = 200;
    // Below this Newton decrement one more step leaves only rounding, as convergence is quadratic.
    constexpr double kCloseDecrement = 1e-9;
    constexpr double kExactDecrement = 1e-18;
    bool was_close = false;
    for (int iteration = 0; iteration < kMostIterations; ++iteration) {
      team_.tick();
      const bool is_newton = expand();
      const double decrement = riccati_.solve(true);
      if (!std::isfinite(decrement + factors_.log_determinant)) return false;
      const bool is_exact = decrement < kExactDecrement && (is_affine_ || iteration > 0);
      if (was_close || is_exact) return is_newton;
      was_close = decrement < kCloseDecrement;
      if (!take_step(decrement, was_close)) return false;
    }
    return false;
  }

  // Factorises the Hessian, and gives whether it is positive definite. If not, it factorises one
  // without the curvature of the links, as in the Gauss-Newton method, or any negative curvature.
  bool expand() {
    const RecordLayout at = riccati_.layout();
    const auto take_derivatives = [&] {
      path_.clear(at.gradient, at.defect - at.gradient);
      run(&LaplaceBlock::expansion);
    };
    take_derivatives();
    factors_ = riccati_.factorise();
    if (factors_.is_definite) return true;
    if (!is_affine_) {
      path_.clear(at.costate, at.states);
      take_derivatives();
    }
    riccati_.make_convex();
    factors_ = riccati_.factorise();
    return false;
  }

  // Shortens Newton's step until the cost falls, unless it `is_close`.
  bool take_step(double decrement, bool is_close) {
    constexpr int kMostHalvings = 40;
    constexpr double kSufficientShare = 1e-4;
    constexpr double kRounding = 1e-13;
    const RecordLayout at = riccati_.layout();
    for (int link = 0; link <= path_.links(); ++link) {
      double* record = path_.record(link);
      for (int i = 0; i < at.size; ++i) record[at.base + i] = record[at.point + i];
    }
    double step = 1;
    for (int halving = 0; halving < kMostHalvings; ++halving, step /= 2) {
      const double cost = try_step(step);
      const double wanted = cost_ - kSufficientShare * step * decrement;
      if (!std::isfinite(cost)) continue;
      if (is_close || cost <= wanted + kRounding * std::abs(cost_)) {
        cost_ = cost;
        return true;
      }
    }
    return false;
  }

  // Runs the links with this share of each shift, and gives the cost. The gains steer the path back
  // towards its base, without which one of an unstable model would run away.
  double try_step(double step) {
    const RecordLayout at = riccati_.layout();
    double scalar_change[1] = {0};
    double* change = Scalar ? scalar_change : state_change_.data();
    std::fill_n(change, at.states, 0.0);
    double squares = 0;
    for (int link = 0; link < path_.links(); ++link) {
      double* record = path_.record(link);
      double* next = record + at.width;
      const int noises = riccati_.noises(link);
      for (int i = 0; i < noises; ++i) {
        const double steered = riccati_.dot(record + at.gain + i * at.states, change);
        const double noise =
            record[at.base + at.states + i] + step * record[at.shift + i] + steered;
        record[at.point + at.states + i] = noise;
        squares += noise * noise;
      }
      move(link, at.states + noises, record, next + at.point);
      for (int a = 0; a < at.states; ++a) change[a] = next[at.point + a] - next[at.base + a];
      if (!is_affine_) riccati_.write_costate(next, change, record + at.costate);
    }
    double cost = squares / 2;
    run(&LaplaceBlock::cost, &cost);
    return cost;
  }

  void move(int link, int size, double* record, double* next_states) {
    const RecordLayout at = riccati_.layout();
    LaplaceBlock& block = blocks_[static_cast<int>(path_.block(link))];
    if (!block.is_affine) {
      block.move.run_cloud({record, 1}, 1, path_.step_inputs(link));
      std::copy_n(record + at.offset, at.states, next_states);
      return;
    }
    for (int a = 0; a < at.states; ++a) {
      const double* row = record + at.jacobian + a * at.size;
      next_states[a] = record[at.offset + a] + riccati_.dot(row, record + at.point, size);
    }
  }

  void differentiate(double* gradient) {
    const RecordLayout at = riccati_.layout();
    for (int link = 0; link < path_.links(); ++link) {
      double* record = path_.record(link);
      std::copy_n(record + at.width + at.cost_gradient, at.states, record + at.costate);
    }
    riccati_.propagate_covariance();
    path_.clear(at.gradient, at.size);
    run(&LaplaceBlock::sensitivity);
    riccati_.solve(false);
    riccati_.follow_solution();
    std::fill_n(gradient, free_, 0.0);
    run(&LaplaceBlock::score, gradient);
    for (int i = 0; i < free_; ++i) gradient[i] = -gradient[i];
  }

  std::shared_ptr<const LaplaceCode> code_;
  int free_;
  Team& team_;
  Path path_;
  Riccati<Scalar> riccati_;
  std::vector<LaplaceBlock> blocks_;
  std::optional<PathCloud> first_cloud_;
  bool is_affine_ = true;  // every link is
  std::vector<double> state_change_;
  double cost_ = 0;  // half of z'z, less the log density of the rows
  Factorisation factors_;
};

}  // namespace

ScoreMaker laplace_maker(const ModelCode& model, const std::vector<int>& free) {
  // In additions: what a link costs however small the model is.
  constexpr double kLeastCost = 1000;
  const auto code = std::make_shared<const LaplaceCode>(model, free);
  const int count = static_cast<int>(free.size());
  ScoreMaker maker;
  maker.make = [code, model, count](const Schedule& /*layout*/, int /*particles*/,
                                    Team& team) -> std::unique_ptr<SeriesScore> {
    if (code->layout.states == 1 && code->layout.noises == 1) {
      return std::make_unique<Laplace<true>>(code, model, count, team);
    }
    return std::make_unique<Laplace<false>>(code, model, count, team);
  };
  maker.cost = kLeastCost + 10 * std::pow(code->layout.size, 3);
  maker.replaces_filter = true;
  return maker;
}

}  // namespace reckon
