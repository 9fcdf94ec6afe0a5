#include "filter/particle/twist.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/errors.h"
#include "core/linear_algebra.h"
#include "filter/particle/normal_start.h"

namespace reckon {
namespace {

constexpr int kMostRounds = 50;
constexpr double kNegligibleGain = 0.5;
// Where the rows' log densities are not concave, a quadratic is too sure of the distant future, so
// each further row counts for this much less.
constexpr double kDiscount = 0.8;

// The size is known at compile time for one state, where a dynamic one would cost
// more than the particles do.
template <int Size>
class Twist final : public GuideAims {
 public:
  Twist(const Setting& setting, const std::array<TwistStages, 3>& stages);

  int width() const override { return 2 * states_ + states_ * states_ + 1; }
  void resume(Cloud& cloud) override {
    cloud_start_.match(cloud, setting_.model);
    fit(cloud_start_.stages());
  }
  const double* find(const Interval& /*interval*/, Block block, int step) override {
    if (block == Block::init) fit(model_start_);
    return &targets_[static_cast<std::size_t>(block == Block::init ? 0 : step + 1) * width()];
  }

 private:
  using Square = Eigen::Matrix<double, Size, Size, Eigen::RowMajor>;
  using Column = Eigen::Matrix<double, Size, 1>;

  // One run of a block, with the path's states before it and noise in it.
  struct Link {
    int block;
    int record;
  };

  const StepInputs& step_inputs(int block) const {
    const Schedule& schedule = setting_.schedule;
    return block == 0 ? schedule.start : block == 1 ? schedule.steps : schedule.rows;
  }
  double* before(std::size_t link) { return &path_[link * (states_ + noises_)]; }
  double* rule(std::size_t link) { return &feedback_[link * noises_ * (states_ + 2)]; }

  double slope(Link link, Index column) const {
    const double x = slopes_[link.block][column][link.record];
    return std::isfinite(x) ? x : 0;
  }

  void lay_out();
  void fit(const TwistStages& start);
  void differentiate();
  Table spreads();
  void average_rows();
  double look_back(double discount = 1);
  bool improve_path(bool whole_step = false);
  void steer(std::size_t link, const double* lengths, double* log_densities);

  Setting setting_;
  std::array<TwistStages, 3> stages_;
  TwistStages model_start_;
  NormalStart cloud_start_;
  int states_;
  int noises_ = 0;
  std::vector<Link> links_;
  std::array<Table, 3> points_;  // for each block and record: states, noises and step inputs
  std::array<Table, 3> slopes_;
  Table trials_;  // paths side by side, one for each length of step
  Table lanes_in_;
  Table lanes_out_;
  Table gaps_;
  std::vector<double> path_;
  std::vector<double> feedback_;  // for each link's noise term: its feedback, change and precision
  std::vector<double> targets_;
  double log_density_ = 0;
  bool concave_ = true;
};

template <int Size>
Twist<Size>::Twist(const Setting& setting, const std::array<TwistStages, 3>& stages)
    : setting_(setting),
      stages_(stages),
      model_start_(stages[0]),
      cloud_start_(setting.model.carried),
      states_(setting.model.carried) {
  int widest = 2 * states_ + step_inputs(0).width;
  for (int block = 0; block < 3; ++block) {
    const TwistStages& one = stages_[block];
    const int own = states_ + one.noises;
    const int outputs = states_ * own + (block == 2 ? states_ * (states_ + 1) : 0);
    check_shape(one.value->shape(), own + step_inputs(block).width, 0, states_ + 1);
    check_shape(one.slopes->shape(), own + step_inputs(block).width, 0, outputs);
    widest = std::max(widest, own + step_inputs(block).width);
  }
  ensure(stages_[2].noises == 0, "the twist does not match the model");
  lanes_in_ = Table(kGroup, widest);
  lanes_out_ = Table(kGroup, states_ + 1);
  gaps_ = Table(kGroup, 2 * states_);
}

// Makes the links of the present series, and room for a path along them.
template <int Size>
void Twist<Size>::lay_out() {
  const Schedule& schedule = setting_.schedule;
  noises_ = std::max({stages_[0].noises, stages_[1].noises, 1});
  for (int block = 0; block < 3; ++block) {
    const int inputs = states_ + stages_[block].noises + step_inputs(block).width;
    points_[block] = Table(step_inputs(block).count, inputs);
    slopes_[block] = Table(step_inputs(block).count, stages_[block].slopes->shape().outputs);
  }
  links_.assign(1, {0, 0});
  Position at;
  for (; at.time < schedule.times; ++at.time) {
    const Extent extent = schedule.extent(at.time);
    for (int i = 0; i < extent.steps; ++i) links_.push_back({1, at.step++});
    for (int i = 0; i < extent.rows; ++i, ++at.row) {
      if (!schedule.skips(at.row)) links_.push_back({2, at.row});
    }
  }
  path_.assign((links_.size() + 1) * (states_ + noises_), kSearchStart);
  feedback_.assign(links_.size() * noises_ * (states_ + 2), 0.0);
  targets_.assign(static_cast<std::size_t>(schedule.steps.count + 1) * width(), 0.0);
  ensure(path_.size() < 1e8, "the series is too long to twist");
  trials_ = Table(kGroup, static_cast<int>(path_.size()));
}

// Newton's method on the whole path, by the recursions of a linear-quadratic regulator.
template <int Size>
void Twist<Size>::fit(const TwistStages& start) {
  stages_[0] = start;
  lay_out();
  log_density_ = kNaN;
  improve_path();
  for (int round = 1;; ++round) {
    differentiate();
    if (look_back() < kNegligibleGain || round == kMostRounds || !improve_path()) break;
  }
  if (stages_[2].linear) return;
  average_rows();
  look_back();
  if (improve_path(true)) {
    differentiate();
    average_rows();
  }
  look_back(concave_ ? 1 : kDiscount);
}

// For each row, a square root of the covariance of the states under the approximation.
template <int Size>
Table Twist<Size>::spreads() {
  const Index p = states_;
  Table roots(step_inputs(2).count, states_ * states_);
  Square cov = Square::Zero(p, p);
  Square map = cov;
  Square work = cov;
  Column along = Column::Zero(p);
  const auto transform = [&] {
    work.noalias() = map.lazyProduct(cov);
    cov.noalias() = work.lazyProduct(map.transpose());
  };
  for (std::size_t k = 0; k < links_.size(); ++k) {
    const Link link = links_[k];
    if (link.block == 2) {
      work = cov;
      for (Index j = 0; j < p; ++j) {
        if (!(work(j, j) > 1e-12 * cov(j, j) && work(j, j) < kInf)) continue;
        along = work.col(j) / std::sqrt(work(j, j));
        work.noalias() -= along.lazyProduct(along.transpose());
        for (Index i = 0; i < p; ++i) roots[j * p + i][link.record] = along[i];
      }
    }
    for (Index i = 0; i < p * p; ++i) map.data()[i] = slope(link, i);
    transform();
    const int noises = stages_[link.block].noises;
    for (int a = 0; a < noises; ++a) {
      const double* own = rule(k) + a * (p + 2);
      for (Index i = 0; i < p; ++i) along[i] = slope(link, p * p + i * noises + a);
      map.noalias() = along.lazyProduct(Eigen::Map<const Column>(own, p).transpose());
      map.diagonal().array() += 1;
      transform();
      cov.noalias() += along.lazyProduct(along.transpose()) / own[p + 1];
    }
  }
  return roots;
}

// Replaces the rows' derivatives at the path by their means over sigma points about it. Where the
// posterior is skewed, this fits its bulk and not just its mode.
template <int Size>
void Twist<Size>::average_rows() {
  const int p = states_;
  const int rows = step_inputs(2).count;
  const int outputs = p * (2 * p + 1);
  const Table roots = spreads();
  const Table centres(rows, p);
  const Table sums(rows, outputs);
  const Table at_point(rows, outputs);
  copy_columns(points_[2].view(), centres.view(), p, rows);
  for (int point = 0; point < 2 * p; ++point) {
    const double reach = std::sqrt(p) * (point < p ? 1 : -1);
    for (int i = 0; i < p; ++i) {
      const double* root = roots[point % p * p + i];
      for (int row = 0; row < rows; ++row) points_[2][i][row] = centres[i][row] + reach * root[row];
    }
    stages_[2].slopes->run(0, {0, rows}, points_[2].view(), at_point.view());
    for (int j = p * p; j < outputs; ++j)
      apply(setting_.kernels, Op::add, sums[j], sums[j], at_point[j], rows);
  }
  for (int j = p * p; j < outputs; ++j) {
    for (int row = 0; row < rows; ++row) {
      if (std::isfinite(sums[j][row])) slopes_[2][j][row] = sums[j][row] / (2 * p);
    }
  }
}

// All of a block's step_inputs at once, as if they were particles.
template <int Size>
void Twist<Size>::differentiate() {
  for (std::size_t k = 0; k < links_.size(); ++k) {
    const auto [block, record] = links_[k];
    const int own = states_ + stages_[block].noises;
    for (int j = 0; j < own; ++j) points_[block][j][record] = before(k)[j];
    for (int j = 0; j < step_inputs(block).width; ++j) {
      points_[block][own + j][record] = step_inputs(block)[record][j];
    }
  }
  for (int block = 0; block < 3; ++block) {
    stages_[block].slopes->run(0, {0, step_inputs(block).count}, points_[block].view(),
                               slopes_[block].view());
  }
}

// Makes a symmetric matrix positive semi-definite, by dropping each direction in which it is not.
template <class Square>
void drop_negative(Square& matrix, Square& kept) {
  kept.setZero();
  for (Index i = 0; i < matrix.rows(); ++i) {
    if (!(matrix(i, i) > 1e-12 * kept(i, i))) continue;
    const Square part = matrix.col(i).lazyProduct(matrix.row(i)) / matrix(i, i);
    if ((part.diagonal().array() >
         1.001 * matrix.diagonal().array().abs() + 1e-12 * kept.diagonal().array())
            .any()) {
      kept(i, i) += matrix(i, i);
      matrix.row(i).setZero();
      matrix.col(i).setZero();
    } else {
      kept += part;
      matrix -= part;
    }
  }
}

// Sets the targets and rules, and gives the rise in log density that the rules promise. Each
// noise term is integrated out in turn, so nothing is inverted.
template <int Size>
double Twist<Size>::look_back(double discount) {
  const Index p = states_;
  Column gradient = Column::Zero(p);
  Column along = gradient;
  Column pull = gradient;
  Square curvature = Square::Zero(p, p);
  Square map = curvature;
  Square work = curvature;
  double value = 0;
  double gain = 0;
  concave_ = true;
  for (std::size_t k = links_.size(); k-- > 0; setting_.team.tick()) {
    const auto [block, record] = links_[k];
    const int noises = stages_[block].noises;
    const auto read = [&](Index column) { return slope(links_[k], column); };
    if (!std::isfinite(gradient.sum() + curvature.sum() + value)) {
      gradient.setZero();
      curvature.setZero();
      value = 0;
    }
    if (block < 2) {
      double* out = &targets_[static_cast<std::size_t>(block == 0 ? 0 : record + 1) * width()];
      out = std::copy_n(before(k + 1), p, out);
      *out++ = value;
      out = std::copy_n(gradient.data(), gradient.size(), out);
      std::copy_n(curvature.data(), curvature.size(), out);
    }
    for (int a = noises - 1; a >= 0; --a) {
      for (Index i = 0; i < p; ++i) along[i] = read(p * p + i * noises + a);
      pull.noalias() = curvature.lazyProduct(along);
      const double precision = 1 + std::max(along.dot(pull), 0.0);
      const double z = before(k)[p + a];
      const double change = (along.dot(gradient) - z) / precision;
      double* out = rule(k) + a * (p + 2);
      out[p] = change;
      out[p + 1] = precision;
      for (Index i = 0; i < p; ++i) out[i] = -pull[i] / precision;
      gain += change * change * precision / 2;
      value += (change * change * precision - z * z - std::log(precision)) / 2;
      gradient -= change * pull;
      curvature.noalias() -= pull.lazyProduct(pull.transpose()) / precision;
    }
    for (Index i = 0; i < p * p; ++i) map.data()[i] = read(i);
    along.noalias() = map.transpose().lazyProduct(gradient);
    gradient = along;
    work.noalias() = curvature.lazyProduct(map);
    curvature.noalias() = map.transpose().lazyProduct(work);
    if (block < 2) continue;
    for (Index i = 0; i < p; ++i) gradient[i] = discount * gradient[i] + read(p * p + i);
    for (Index i = 0; i < p * p; ++i) map.data()[i] = read(p * p + p + i);
    const double size = map.squaredNorm();
    along = map.diagonal();
    drop_negative(map, work);
    concave_ =
        concave_ && (work.diagonal() - along).squaredNorm() + map.squaredNorm() <= 1e-8 * size;
    curvature = discount * curvature + work;
    value = 0;
  }
  return gain;
}

// Sets each lane's noise in a link by its rules, and takes their cost from the lane's log density.
template <int Size>
void Twist<Size>::steer(std::size_t link, const double* lengths, double* log_densities) {
  using Lanes = Eigen::Map<Eigen::Array<double, kGroup, 1>>;
  const int p = states_;
  const int noises = stages_[links_[link].block].noises;
  // The rules read the gap between the new states and the old path's, as far as it is known.
  for (int j = 0; j < p; ++j) {
    Lanes{gaps_[p + j]} = Lanes(lanes_in_[j]) - before(link)[j];
    if (setting_.model.angles[j])
      apply(setting_.kernels, Op::wrap, gaps_[p + j], gaps_[p + j], kGroup);
  }
  for (int i = 0; i < p; ++i) {
    Lanes gap(gaps_[i]);
    gap.setZero();
    for (int j = 0; j < p; ++j) gap += slope(links_[link], i * p + j) * Lanes(gaps_[p + j]);
  }
  for (int a = 0; a < noises; ++a) {
    const double* own = rule(link) + a * (p + 2);
    Lanes z(lanes_in_[p + a]);
    z = own[p] * Eigen::Map<const Eigen::Array<double, kGroup, 1>>(lengths);
    for (int i = 0; i < p; ++i) {
      if (own[i] != 0) z += own[i] * Lanes(gaps_[i]);
    }
    for (int i = 0; i < p; ++i) Lanes{gaps_[i]} += slope(links_[link], p * p + i * noises + a) * z;
    z += before(link)[p + a];
    Lanes{log_densities} -= z.square() / 2;
  }
}

// Follows the rules with a shorter step in each lane, and keeps the best path if it is better.
template <int Size>
bool Twist<Size>::improve_path(bool whole_step) {
  const int p = states_;
  std::array<double, kGroup> log_densities{};
  std::array<double, kGroup> lengths{};
  for (int lane = 0; lane < kGroup; ++lane) lengths[lane] = std::exp2(-0.75 * lane);
  for (int j = 0; j < p; ++j) std::fill_n(lanes_out_[j], kGroup, 0.0);
  Columns trial = trials_.view();
  for (std::size_t k = 0; k < links_.size(); ++k, trial = trial.after(p + noises_)) {
    const auto [block, record] = links_[k];
    const int noises = stages_[block].noises;
    copy_columns(lanes_out_.view(), lanes_in_.view(), p, kGroup);
    if (noises > 0) steer(k, lengths.data(), log_densities.data());
    for (int j = 0; j < step_inputs(block).width; ++j) {
      std::fill_n(lanes_in_[p + noises + j], kGroup, step_inputs(block)[record][j]);
    }
    copy_columns(lanes_in_.view(), trial, p + noises, kGroup);
    stages_[block].value->run(0, {0, kGroup}, lanes_in_.view(), lanes_out_.view());
    for (int lane = 0; lane < kGroup; ++lane) log_densities[lane] += lanes_out_[p][lane];
    setting_.team.tick();
  }
  copy_columns(lanes_out_.view(), trial, p, kGroup);
  std::replace_if(log_densities.begin(), log_densities.end(), is_not_weight, -kInf);
  const auto best = whole_step ? 0
                               : std::max_element(log_densities.begin(), log_densities.end()) -
                                     log_densities.begin();
  if (log_densities[best] <= (whole_step ? -kInf : log_density_)) return false;
  log_density_ = log_densities[best];
  for (std::size_t j = 0; j < path_.size(); ++j) path_[j] = trials_[static_cast<int>(j)][best];
  return true;
}

}  // namespace

std::unique_ptr<GuideAims> make_twist(const Setting& setting,
                                      const std::array<TwistStages, 3>& stages) {
  if (setting.model.carried == 1) {
    return std::make_unique<Twist<1>>(setting, stages);
  }
  return std::make_unique<Twist<Eigen::Dynamic>>(setting, stages);
}

}  // namespace reckon
