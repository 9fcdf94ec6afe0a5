#include "filter/forward/filter.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace reckon {

namespace {

// With more branches than this, a particle filter is far cheaper.
constexpr std::size_t kMostBranches = 20000;

int most_sites(const ForwardMethod& method) {
  return static_cast<int>(std::max(method.blocks[0].sites.size(), method.blocks[1].sites.size()));
}

int widest_output(const Model& model, const ForwardMethod& method) {
  int widest = std::max(model.shape().outputs, model.columns);
  for (const BlockEnumeration& block : method.blocks) {
    if (block.thresholds) widest = std::max(widest, block.thresholds->shape().outputs);
  }
  return widest;
}

double log_sum(const std::vector<double>& logs) {
  const double top = *std::max_element(logs.begin(), logs.end());
  if (top == -kInf) return top;
  double total = 0;
  for (const double value : logs) total += std::exp(value - top);
  return top + std::log(total);
}

// Fails if a point that has some mass went to NaN.
void check_points(const Stage& stage, const Support& in, const Support& out) {
  for (int j = 0; j < stage.shape().outputs; ++j) {
    for (int i = 0; i < in.size(); ++i) {
      if (std::isnan(out[j][i]) && out.log_masses[i] != -kInf)
        stage.fail({0, in.size()}, in.view(), i);
    }
  }
}

}  // namespace

ForwardFilter::ForwardFilter(ModelCode code, const Schedule& layout, ForwardMethod method, int size,
                             Team& team)
    : Filter(std::move(code), layout),
      method_(std::move(method)),
      size_(size),
      team_(team),
      summariser_(method_.estimands, model_.kernels()),
      support_(model_.columns),
      branches_(model_.columns + most_sites(method_)),
      next_branches_(branches_.columns()),
      outputs_(widest_output(model_, method_)) {
  ensure(model_.scores, "the forward algorithm needs a density");
  for (std::size_t block = 0; block < thresholds_.size(); ++block) {
    const BlockEnumeration& own = method_.blocks[block];
    const std::vector<int>& counts = own.threshold_counts;
    ensure(counts.size() == own.sites.size() && (own.sites.empty() || own.thresholds),
           "the thresholds do not match the sites");
    thresholds_[block] = model_.load_any(own.thresholds);
    if (thresholds_[block] == nullptr) continue;
    const int step_inputs = (block == 0 ? layout.start : layout.steps).width;
    const int outputs = std::accumulate(counts.begin(), counts.end(), 0);
    check_shape(thresholds_[block]->shape(), model_.carried, step_inputs, outputs);
  }
}

void ForwardFilter::reset() {
  support_.resize(1);
  support_.log_masses[0] = 0;
  for (int j = 0; j < model_.columns; ++j) support_[j][0] = 0;
  started_ = false;
  steps_taken_ = 0;
  rows_seen_ = 0;
}

void ForwardFilter::restore(const FilterState& state) {
  const auto& saved = state.as<ForwardState>();
  const std::size_t points = saved.log_masses.size();
  ensure(points > 0 && points <= static_cast<std::size_t>(size_) &&
             saved.points.size() == points * model_.columns &&
             std::isfinite(log_sum(saved.log_masses)),
         "the saved support does not match the model");
  support_.resize(static_cast<int>(points));
  support_.log_masses = saved.log_masses;
  for (int j = 0; j < model_.columns; ++j)
    std::copy_n(&saved.points[j * points], points, support_[j]);
  started_ = true;
  steps_taken_ = saved.steps_taken;
  rows_seen_ = saved.rows_seen;
}

// Each point has copies in proportion to its mass, which share that mass exactly.
Cloud ForwardFilter::as_cloud() const {
  Cloud cloud = Cloud::unstarted(size_, model_.columns, false, model_.kernels());
  std::vector<double> log_weights(size_);
  const int spare = size_ - support_.size();
  double mass_so_far = 0;
  int first = 0;
  for (int point = 0; point < support_.size(); ++point) {
    const double log_mass = support_.log_masses[point];
    mass_so_far = std::min(mass_so_far + std::exp(log_mass), 1.0);
    const bool is_last = point + 1 == support_.size();
    const int end = is_last ? size_ : point + 1 + static_cast<int>(spare * mass_so_far);
    const int copies = end - first;
    std::fill_n(&log_weights[first], copies, log_mass - std::log(copies));
    for (int j = 0; j < model_.columns; ++j) {
      std::fill_n(cloud.particles[j] + first, copies, support_[j][point]);
    }
    first = end;
  }
  cloud.weights.assign(log_weights.data());
  cloud.steps_taken = steps_taken_;
  cloud.rows_seen = rows_seen_;
  return cloud;
}

std::unique_ptr<FilterState> ForwardFilter::state() const {
  auto state = std::make_unique<ForwardState>();
  as_cloud().save(model_.columns, *state);
  state->log_masses = support_.log_masses;
  for (int j = 0; j < model_.columns; ++j) {
    state->points.insert(state->points.end(), support_[j], support_[j] + support_.size());
  }
  return state;
}

Outcome ForwardFilter::advance(Extent extent) {
  if (!started_) take_block(Block::init, schedule_.start[0]);
  started_ = true;
  for (int i = 0; i < extent.steps; ++i) {
    take_block(Block::step, schedule_.steps[position_.step]);
    ++position_.step;
    ++steps_taken_;
    team_.tick();
  }
  double loglik = 0;
  for (int i = 0; i < extent.rows; ++i) {
    if (!schedule_.skips(position_.row)) loglik += take_row();
    ++position_.row;
    ++rows_seen_;
  }

  // The rows may have ruled some points out, and made others equal.
  origins_.resize(support_.size());
  std::iota(origins_.begin(), origins_.end(), 0);
  outputs_.gather(support_, origins_, model_.columns);
  outputs_.log_masses = support_.log_masses;
  merge(outputs_, model_.columns, true);

  if (result_ != nullptr) {
    summariser_.write(support_, extend(result_->summaries, summariser_.width()));
    const std::size_t cloud_length = static_cast<std::size_t>(size_) * (model_.columns + 1);
    if (result_->clouds != nullptr) {
      as_cloud().write(model_.columns, result_->clouds + position_.time * cloud_length);
    }
  }
  return {kNaN, loglik, false};
}

void ForwardFilter::fill(const Kernels& /*kernels*/, Op /*op*/, const Call& call) const {
  const std::vector<int>& sites = enumeration_->sites;
  const auto site = std::find(sites.begin(), sites.end(), call.tag);
  ensure(site != sites.end(), "a random number has no thresholds");
  const int column = model_.carried + static_cast<int>(site - sites.begin());
  std::copy_n(branches_[column] + call.first, call.count, call.out);
}

void ForwardFilter::run(Stage& stage, const Support& in, Support& out) const {
  out.resize(in.size());
  out.log_masses = in.log_masses;
  stage.run(0, {0, in.size()}, in.view(), out.view());
}

void ForwardFilter::take_block(Block block, const double* step_inputs) {
  const auto index = static_cast<std::size_t>(block);
  enumeration_ = &method_.blocks[index];
  origins_.resize(support_.size());
  std::iota(origins_.begin(), origins_.end(), 0);
  branches_.gather(support_, origins_, model_.carried);
  branches_.log_masses = support_.log_masses;

  const Noise noise{{}, this};
  const std::vector<int>& counts = enumeration_->threshold_counts;
  if (!counts.empty()) thresholds_[index]->prepare(step_inputs, noise);
  int first_threshold = 0;
  for (std::size_t site = 0; site < counts.size(); ++site) {
    branch(*thresholds_[index], static_cast<int>(site), first_threshold, counts[site]);
    first_threshold += counts[site];
  }

  Stage& stage = model_.stage(block);
  stage.prepare(step_inputs, noise);
  run(stage, branches_, outputs_);
  check_points(stage, branches_, outputs_);
  merge(outputs_, model_.carried, false);
}

// Splits each branch at the thresholds of one more uniform number.
void ForwardFilter::branch(Stage& thresholds, int site, int first_threshold, int threshold_count) {
  run(thresholds, branches_, outputs_);
  std::vector<double> cuts(threshold_count + 1, 1.0);
  std::vector<double> uniforms;
  std::vector<double> log_masses;
  order_.clear();
  for (int i = 0; i < branches_.size(); ++i) {
    for (int k = 0; k < threshold_count; ++k) {
      // The block itself fails on an illegal probability, if this branch uses it.
      const double threshold = outputs_[first_threshold + k][i];
      cuts[k] = std::isnan(threshold) ? 0 : std::clamp(threshold, 0.0, 1.0);
    }
    std::sort(cuts.begin(), cuts.end());
    double lower = 0;
    for (const double upper : cuts) {
      if (upper == lower) continue;
      order_.push_back(i);
      uniforms.push_back((lower + upper) / 2);
      log_masses.push_back(branches_.log_masses[i] + std::log(upper - lower));
      lower = upper;
    }
    if (order_.size() > kMostBranches) throw Breakdown("step", "support");
  }
  const int column = model_.carried + site;
  next_branches_.gather(branches_, order_, column);
  std::copy(uniforms.begin(), uniforms.end(), next_branches_[column]);
  next_branches_.log_masses = std::move(log_masses);
  std::swap(branches_, next_branches_);
  for (int& parent : order_) parent = origins_[parent];
  std::swap(origins_, order_);
}

// The support becomes the distinct values of the first `columns` columns, in increasing order.
void ForwardFilter::merge(const Support& branches, int columns, bool ends_time) {
  const auto compare = [&](int a, int b) {
    for (int j = 0; j < columns; ++j) {
      if (branches[j][a] != branches[j][b]) return branches[j][a] < branches[j][b] ? -1 : 1;
    }
    return 0;
  };
  order_.clear();
  for (int i = 0; i < branches.size(); ++i) {
    if (branches.log_masses[i] > -kInf) order_.push_back(i);
  }
  std::stable_sort(order_.begin(), order_.end(), [&](int a, int b) { return compare(a, b) < 0; });

  std::vector<int> distinct;
  std::vector<double> log_masses;
  links_.clear();
  for (auto first = order_.begin(); first != order_.end();) {
    const auto end =
        std::find_if(first, order_.end(), [&](int i) { return compare(*first, i) != 0; });
    double top = -kInf;
    for (auto i = first; i != end; ++i) top = std::max(top, branches.log_masses[*i]);
    const std::size_t first_link = links_.size();
    double total = 0;
    for (auto i = first; i != end; ++i) {
      const double relative = std::exp(branches.log_masses[*i] - top);
      links_.push_back({origins_[*i], static_cast<int>(distinct.size()), relative});
      total += relative;
    }
    for (std::size_t k = first_link; k < links_.size(); ++k) links_[k].share /= total;
    distinct.push_back(*first);
    log_masses.push_back(top + std::log(total));
    first = end;
  }
  if (distinct.size() > static_cast<std::size_t>(size_)) throw Breakdown("step", "support");

  support_.gather(branches, distinct, columns);
  support_.log_masses = std::move(log_masses);
  for (int j = columns; j < model_.columns; ++j) std::fill_n(support_[j], support_.size(), 0.0);
  if (method_.keeps_record && result_ != nullptr) {
    append_layer(links_, support_, ends_time, result_->beliefs);
  }
}

double ForwardFilter::take_row() {
  const double* step_inputs = schedule_.rows[position_.row];
  const auto is_missing = [](double value) { return std::isnan(value); };
  if (method_.draws_missing_data &&
      std::any_of(step_inputs, step_inputs + schedule_.rows.width, is_missing)) {
    throw Breakdown("observe", "support");
  }
  Stage& stage = model_.stage(Block::observe);
  stage.prepare(step_inputs, {stream_});
  run(stage, support_, outputs_);
  for (int i = 0; i < support_.size(); ++i) {
    double& log_mass = outputs_.log_masses[i];
    if (log_mass == -kInf) continue;
    if (is_not_weight(outputs_[0][i])) stage.fail({0, support_.size()}, support_.view(), i);
    log_mass += outputs_[0][i];
  }
  check_points(stage, support_, outputs_);

  const double loglik = log_sum(outputs_.log_masses);
  for (std::size_t k = 0; k < model_.written.size(); ++k) {
    std::copy_n(outputs_[static_cast<int>(k) + 1], support_.size(), support_[model_.written[k]]);
  }
  if (loglik == -kInf) {
    if (result_ != nullptr) result_->impossible_rows.push_back(position_.row);
    return loglik;
  }
  for (int i = 0; i < support_.size(); ++i)
    support_.log_masses[i] = outputs_.log_masses[i] - loglik;
  return loglik;
}

FilterMaker forward_filter_maker(const ModelCode& code, const ForwardMethod& method, int size) {
  // In additions: what a step or row costs however few the points are.
  constexpr double kLeastCost = 2000;
  FilterMaker maker;
  maker.make = [code, method, size](const Schedule& layout, int /*size*/, Team& team) {
    return std::make_unique<ForwardFilter>(code, layout, method, size, team);
  };
  maker.size = size;
  maker.cost = (kLeastCost + kGroup * code.shape().cost) / size;
  maker.thread_safe = code.shape().thread_safe;
  return maker;
}

}  // namespace reckon
