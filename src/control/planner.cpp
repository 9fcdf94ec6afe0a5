#include "control/planner.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "control/quadratic.h"

namespace reckon {
namespace {

constexpr int kFutures = 512;    // over the whole horizon
constexpr int kFewFutures = 32;  // for mixed second derivatives
constexpr int kStartsPerInput = 10;
constexpr double kReach = 2.2;  // of the search, in scales

Setting resized(Setting setting, int size) {
  setting.size = size;
  return setting;
}

class Planner final : public Policy {
 public:
  Planner(const Setting& setting, Timetable& timetable, Stage& loss, Stage& score,
          PlanOptions options)
      : setting_(setting),
        timetable_(timetable),
        score_(score),
        options_(std::move(options)),
        inputs_(timetable.inputs()),
        pool_(resized(setting, std::clamp(setting.size, 1024, 8192)), timetable, loss),
        many_(resized(setting, kFutures), timetable, loss),
        few_(resized(setting, kFewFutures), timetable, loss),
        slopes_(kFutures, inputs_ * options_.horizon),
        work_(kFutures, score.shape().outputs + 3) {
    for (int j = 0; j < inputs_; ++j) axes_.emplace_back(j);
    for (const FollowedState& target : options_.targets) key_ = std::max(key_, target.column);
  }

  void decide(Cloud& cloud, int visit, Stream stream, double* inputs) override;

 private:
  Futures& futures() { return horizon_ > 1 ? many_ : pool_; }
  double blind_loss(const Vector& plan) { return futures().mean_loss(plan.data(), horizon_); }
  Vector clamped(const Vector& plan) const { return plan.cwiseMax(lower_).cwiseMin(upper_); }
  Vector spread_point(int index) const;

  void start_plan(const double* inputs);
  double find_scale(int input);
  Vector gradient_and_curvature();
  void improve_plan();
  void prepare_savings();
  double expected_saving(const Vector& plan);
  double expected_loss(const Vector& first);
  Vector search_first();

  Setting setting_;
  Timetable& timetable_;
  Stage& score_;
  PlanOptions options_;
  int inputs_;
  int key_ = 0;   // the column in which the futures are evenest
  Futures pool_;  // over the first visit
  Futures many_;
  Futures few_;
  std::vector<SobolAxis> axes_;
  Table slopes_;  // of each future's loss in each later input, less their mean
  Table work_;

  int visit_ = 0;
  int horizon_ = 0;
  Stream stream_;
  // These have an element for each input of each visit. Derivatives are in units of the scales.
  Vector plan_;
  Vector lower_;
  Vector upper_;
  Vector scales_;
  Matrix curvature_;
  Vector later_gradient_;
  Quadratic later_;
};

// Evenly spread over the unit cube.
Vector Planner::spread_point(int index) const {
  Vector point(inputs_);
  for (int j = 0; j < inputs_; ++j) {
    point[j] = SobolAxis::scramble(axes_[j].digits(index), stream_.branch("starts").branch(j).key);
  }
  return point;
}

// The best of some plans that hold the inputs steady: as they were, on target, or anywhere in
// bounds.
void Planner::start_plan(const double* inputs) {
  const auto steady = [&](const Vector& first) { return clamped(first.replicate(horizon_, 1)); };
  Vector first = Eigen::Map<const Vector>(inputs, inputs_);
  plan_ = steady(first);
  pool_.run(plan_.data(), 1);
  Weights equal(pool_.size(), setting_.kernels);
  equal.tabulate();
  scales_ = Vector::Zero(inputs_);
  for (int j = 0; j < inputs_; ++j) {
    const FollowedState target = options_.targets[j];
    if (target.column < 0) continue;
    const double* values = pool_.unseen()[target.column];
    const Frame frame = Frame(values, target.angle, equal).of_bulk(values, equal);
    if (std::isfinite(frame.mean)) first[j] = frame.mean;
    scales_[j] = frame.sd;
  }
  if (horizon_ > 1) many_.choose(pool_, key_, horizon_);
  if (plan_.size() > 2) few_.choose(pool_, key_, horizon_);
  double least = blind_loss(plan_);
  const auto consider = [&](const Vector& plan) {
    const double loss = blind_loss(plan);
    if (loss > least) return;
    least = loss;
    plan_ = plan;
  };
  consider(steady(first));
  const Vector widths = (upper_ - lower_).head(inputs_);
  for (int i = 0; i < kStartsPerInput * inputs_ && widths.array().isFinite().any(); ++i) {
    const Vector point = lower_.head(inputs_) + spread_point(i).cwiseProduct(widths);
    const Vector plan = steady(widths.array().isFinite().select(point, first));
    if (blind_loss(plan) < least) consider(plan);
  }
  if (least == kInf) throw Breakdown("loss", "loss");
}

// A change in an input that moves a future's loss by about as much as the futures differ.
double Planner::find_scale(int input) {
  const int size = futures().size();
  const Vector base = Eigen::Map<const Vector>(futures().run(plan_.data(), horizon_), size);
  const double spread =
      std::max((base.array() - base.mean()).abs().mean(), 0.01 * std::abs(base.mean()));
  const double widest = (upper_[input] - lower_[input]) / 4;
  const double usual = std::min(std::max(std::abs(plan_[input]), 1.0), widest);
  double scale = usual;
  for (int round = 0, direction = 0; round < 30 && spread > 0; ++round) {
    double change = 0;
    for (const double sign : {-1.0, 1.0}) {
      Vector plan = plan_;
      for (int k = 0; k < horizon_; ++k) plan[k * inputs_ + input] += k < 2 ? sign * scale : 0;
      const Eigen::Map<const Vector> losses(futures().run(clamped(plan).eval().data(), horizon_),
                                            size);
      change += (losses - base).cwiseAbs().mean() / 2;
    }
    const int wanted = change < spread / 2 ? 1 : change <= 2 * spread ? 0 : -1;
    if (wanted == 0 || wanted == -direction || (wanted > 0 && scale >= widest)) return scale;
    direction = wanted;
    scale = std::min(scale * std::pow(3, direction), widest);
  }
  return usual;
}

// By differences as wide as the scales, which are exact for a quadratic and see past any roughness.
// Near a bound they are taken a little way in from it.
Vector Planner::gradient_and_curvature() {
  const Index size = plan_.size();
  const Vector centre = plan_.cwiseMax(lower_ + scales_).cwiseMin(upper_ - scales_);
  const auto at = [&](Futures& some, Index i, double along_i, Index j, double along_j) {
    Vector plan = centre;
    plan[i] += along_i * scales_[i];
    plan[j] += along_j * scales_[j];
    return some.mean_loss(plan.data(), horizon_);
  };
  Futures& mixing = size > 2 ? few_ : futures();
  const double middle = blind_loss(centre);
  const double mixed_middle = mixing.mean_loss(centre.data(), horizon_);
  Vector gradient(size);
  Vector raised(size);
  curvature_.resize(size, size);
  for (Index i = 0; i < size; ++i) {
    const double up = at(futures(), i, 1, i, 0);
    const double down = at(futures(), i, -1, i, 0);
    gradient[i] = (up - down) / 2;
    curvature_(i, i) = up + down - 2 * middle;
    raised[i] = size > 2 ? at(mixing, i, 1, i, 0) : up;
    for (Index j = 0; j < i; ++j) {
      curvature_(i, j) = curvature_(j, i) =
          at(mixing, i, 1, j, 1) - raised[i] - raised[j] + mixed_middle;
    }
  }
  gradient +=
      curvature_.lazyProduct(((plan_ - centre).array() / scales_.array().max(1e-300)).matrix());
  return gradient;
}

// Newton's method on the loss with nothing more seen.
void Planner::improve_plan() {
  double least = blind_loss(plan_);
  Vector step;
  for (int round = 0; round < 12; ++round, setting_.team.tick()) {
    const Vector gradient = gradient_and_curvature();
    if (!std::isfinite(gradient.sum() + curvature_.sum())) {
      scales_ /= 4;
      curvature_.setZero();
      continue;
    }
    const Vector units = scales_.cwiseMax(1e-300);
    const double promised = Quadratic(curvature_)
                                .minimise(gradient, (lower_ - plan_).cwiseQuotient(units),
                                          (upper_ - plan_).cwiseQuotient(units), step);
    const double before = least;
    for (double length = std::min(1.0, 1e6 / step.cwiseAbs().maxCoeff());
         length * step.cwiseAbs().maxCoeff() > 0.01; length /= 4) {
      const Vector plan = clamped(plan_ + length * step.cwiseProduct(scales_));
      const double loss = blind_loss(plan);
      if (!(loss < least)) continue;
      least = loss;
      plan_ = plan;
      break;
    }
    if (least == -kInf || (round == 11 && step.cwiseAbs().maxCoeff() > 1e4))
      throw Breakdown("loss", "unbounded");
    // A step that did as it promised was on a true quadratic.
    if (least == before ||
        std::abs(least - before - promised) < 1e-3 * std::min(-promised, curvature_(0, 0)))
      return;
  }
}

void Planner::prepare_savings() {
  const Index later = plan_.size() - inputs_;
  later_ = Quadratic(curvature_.bottomRightCorner(later, later));
  later_gradient_.resize(later);
  for (Index i = 0; i < later; ++i) {
    Eigen::Map<Vector> slopes(slopes_[i], kFutures);
    const Index own = inputs_ + i;
    slopes.setZero();
    // Mirrored innovations cancel the later noise, which no row can reveal.
    for (const auto& [sign, mirrored] :
         {std::pair{1.0, false}, {1.0, true}, {-1.0, false}, {-1.0, true}}) {
      Vector plan = plan_;
      plan[own] = std::clamp(plan[own], lower_[own] + scales_[own], upper_[own] - scales_[own]) +
                  sign * scales_[own];
      slopes +=
          sign / 4 * Eigen::Map<const Vector>(many_.run(plan.data(), horizon_, mirrored), kFutures);
    }
    if (!slopes.allFinite()) slopes.setZero();
    const double inward =
        plan_[own] - std::clamp(plan_[own], lower_[own] + scales_[own], upper_[own] - scales_[own]);
    later_gradient_[i] =
        slopes.mean() + (inward != 0 ? curvature_(own, own) * inward / scales_[own] : 0);
    slopes.array() -= slopes.mean();
  }
}

// The futures must just have been run on the plan.
double Planner::expected_saving(const Vector& plan) {
  const Kernels& kernels = setting_.kernels;
  const Index later = plan.size() - inputs_;
  const Vector units = scales_.tail(later).cwiseMax(1e-300);
  const Vector lower = (lower_ - plan).tail(later).cwiseQuotient(units);
  const Vector upper = (upper_ - plan).tail(later).cwiseQuotient(units);
  const Columns drawn = many_.seen().after(setting_.model.columns - timetable_.observed());
  const Columns scratch = work_.view().after(score_.shape().outputs);
  std::vector<double> row(timetable_.observed());
  Vector gradient = later_gradient_;
  Vector step;
  const double unrevealed = later_.minimise(gradient, lower, upper, step);
  double total = 0;
  for (int k = Futures::kScenarioGap / 2; k < kFutures; k += Futures::kScenarioGap) {
    for (int j = 0; j < timetable_.observed(); ++j) row[j] = drawn[j][k];
    timetable_.set_data(visit_, row.data());
    score_.prepare(timetable_.row(visit_), {});
    score_.run(0, {0, kFutures}, many_.unseen(), work_.view());
    const double largest = kernels.add_log_weights(work_[0], nullptr, 0, scratch[0], kFutures);
    if (!std::isfinite(largest)) continue;
    const double mass =
        kernels.exponentiate(scratch[0], largest, scratch[1], scratch[2], kFutures).sum;
    for (Index i = 0; i < later; ++i) {
      gradient[i] = later_gradient_[i] +
                    kernels.moments(slopes_[i], scratch[1], 0, scratch[2], kFutures).sum / mass;
    }
    total += unrevealed - later_.minimise(gradient, lower, upper, step);
  }
  return total * Futures::kScenarioGap / kFutures;
}

double Planner::expected_loss(const Vector& first) {
  setting_.team.tick();
  if (horizon_ == 1) return blind_loss(first);
  // The later inputs answer a change in the first.
  const Index later = plan_.size() - inputs_;
  const Vector units = scales_.cwiseMax(1e-300);
  const Vector change = (first - plan_.head(inputs_)).cwiseQuotient(units.head(inputs_));
  Vector step;
  later_.minimise(curvature_.bottomLeftCorner(later, inputs_).lazyProduct(change),
                  (lower_ - plan_).cwiseQuotient(units).tail(later),
                  (upper_ - plan_).cwiseQuotient(units).tail(later), step);
  Vector plan = plan_;
  plan.head(inputs_) = first;
  plan.tail(later) += step.cwiseProduct(scales_.tail(later));
  const double loss = blind_loss(plan);
  return loss < kInf ? loss - expected_saving(plan) : kInf;
}

// Over points spread about the plan's, and then by ever shorter steps along each input.
Vector Planner::search_first() {
  const Vector centre = plan_.head(inputs_);
  const Vector scales = scales_.head(inputs_);
  Vector best = centre;
  double least = expected_loss(best);
  const auto consider = [&](const Vector& wanted) {
    const Vector first = wanted.cwiseMax(lower_.head(inputs_)).cwiseMin(upper_.head(inputs_));
    const double loss = first == best ? least : expected_loss(first);
    if (!(loss < least)) return false;
    least = loss;
    best = first;
    return true;
  };
  const int starts = kStartsPerInput * inputs_;
  for (int i = 0; i < starts; ++i) {
    const Vector point = inputs_ == 1 ? Vector::Constant(1, (i + 0.5) / starts) : spread_point(i);
    consider(centre + kReach * (2 * point.array() - 1).matrix().cwiseProduct(scales));
  }
  for (int halvings = inputs_ == 1 ? 1 : 0; halvings <= (horizon_ > 1 ? 2 : 4); ++halvings) {
    const double length = std::ldexp(0.44, -halvings);
    for (int j = 0; j < inputs_; ++j) {
      const Vector step = Vector::Unit(inputs_, j) * length * scales[j];
      if (!consider(best + step)) consider(best - step);
    }
  }
  return best;
}

void Planner::decide(Cloud& cloud, int visit, Stream stream, double* inputs) {
  visit_ = visit;
  stream_ = stream;
  horizon_ = std::min(options_.horizon, timetable_.times() - visit);
  lower_.resize(inputs_ * horizon_);
  upper_.resize(lower_.size());
  for (Index i = 0; i < lower_.size(); ++i) {
    lower_[i] = options_.bounds[i % inputs_].lower;
    upper_[i] = options_.bounds[i % inputs_].upper;
  }
  pool_.draw(cloud, visit, 1, key_, stream);
  start_plan(inputs);
  for (int j = 0; j < inputs_; ++j) {
    if (!(scales_[j] > 0 && scales_[j] < kInf)) scales_[j] = find_scale(j);
    scales_[j] = std::min(scales_[j], (upper_[j] - lower_[j]) / 4);
  }
  scales_ = scales_.replicate(horizon_, 1).eval();
  improve_plan();
  if (horizon_ > 1) prepare_savings();
  Eigen::Map<Vector>(inputs, inputs_) = search_first();
}

}  // namespace

std::unique_ptr<Policy> make_planner(const Setting& setting, Timetable& timetable, Stage& loss,
                                     Stage& score, PlanOptions options) {
  return std::make_unique<Planner>(setting, timetable, loss, score, std::move(options));
}

}  // namespace reckon
