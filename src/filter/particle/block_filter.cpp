#include "filter/particle/block_filter.h"

#include <algorithm>
#include <utility>

#include "core/constants.h"
#include "filter/particle/filter.h"

namespace reckon {

namespace {

// Every block keeps its children in their parents' order, so long runs of particles are nearly
// independent. This many of them stand in for the families of the whole cloud, to which forecasts
// owe their errors.
constexpr int kRunsOfParticles = 20;
// Among many blocks a few are left with few families by chance. It is a sign of slow states only if
// this share of them are.
constexpr double kThinShare = 1.0 / 3;

Genealogy runs_as_families(int particles) {
  Genealogy genealogy;
  genealogy.older.last = equal_runs(particles, kRunsOfParticles);
  genealogy.newer = genealogy.older;
  return genealogy;
}

ParticleEstimands only_forecasts(ParticleEstimands estimands) {
  estimands.variables.clear();
  return estimands;
}

void add_sorted(std::vector<int>& all, const std::vector<int>& more) {
  all.insert(all.end(), more.begin(), more.end());
  std::sort(all.begin(), all.end());
  all.erase(std::unique(all.begin(), all.end()), all.end());
}

}  // namespace

// One block's weights, families and estimates. It serves one thread at a time.
class BlockFilter::LocalFilter {
 public:
  // `variables` are the positions, among the method's, of those that this block summarises.
  LocalFilter(const Setting& whole, const BlockMethod& method, const UnitBlock& block,
              std::vector<int> variables)
      : block_(block),
        variables_(std::move(variables)),
        team_(1, [] {}),
        setting_{whole.model, whole.schedule, whole.size, whole.kernels, team_},
        columns_(block.columns),
        estimands_(own_estimands(method.estimands)),
        cloud_{Table(whole.size, width()), Weights(whole.size, whole.kernels), {}},
        resampler_(method.scheme, whole.size, whole.size, whole.kernels),
        recorder_(setting_, estimands_) {}

  void start(Stream stream, bool records) {
    stream_ = stream;
    records_ = records;
    cloud_.weights.make_equal();
    cloud_.genealogy = Genealogy::start(setting_.size, block_.has_static_states);
    result_ = {};
    if (records) recorder_.start(result_, stream);
  }

  void initialised() {
    if (records_) recorder_.after_block(cloud_, Block::init, setting_.schedule.start[0]);
  }

  void weigh(int row, double* scores) {
    const double loglik = cloud_.weights.multiply(scores);
    if (loglik == -kInf) result_.impossible_rows.push_back(row);
    loglik_ += loglik;
  }

  // Summarises the block's columns of the whole cloud, and then resamples them.
  void conclude(Cloud& whole) {
    for (int j = 0; j < width(); ++j) {
      std::copy_n(whole.particles[columns_[j]], padded(setting_.size), cloud_.particles[j]);
    }
    Weights& weights = cloud_.weights;
    const bool has_data = weights.ess() < setting_.size;
    outcome_ = {weights.ess(), std::exchange(loglik_, 0), has_data};
    if (records_) {
      result_.summaries.clear();
      recorder_.after_time(cloud_, outcome_);
      result_.outcomes.push_back(outcome_);
    }
    if (has_data) resample(whole);
    weights.make_equal();
  }

  void write_summaries(double* all) const {
    const double* own = result_.summaries.data();
    for (const int variable : variables_) {
      std::copy_n(own, kSummaryFields, all + static_cast<std::size_t>(variable) * kSummaryFields);
      own += kSummaryFields;
    }
  }

  double loglik_variance() {
    cloud_.weights.tabulate();
    return cloud_.genealogy.loglik_variance(cloud_.weights, team_);
  }

  const Outcome& outcome() const { return outcome_; }
  const FilterResult& result() const { return result_; }
  Cloud& cloud() { return cloud_; }

 private:
  int width() const { return static_cast<int>(columns_.size()); }

  // A variable that is in no block adds its column to this one's.
  ParticleEstimands own_estimands(const ParticleEstimands& all) {
    ParticleEstimands own;
    own.level = all.level;
    for (const int position : variables_) {
      Variable variable = all.variables[position];
      const auto found = std::find(columns_.begin(), columns_.end(), variable.column);
      const auto column = static_cast<int>(found - columns_.begin());
      if (column == width()) columns_.push_back(variable.column);
      variable.column = column;
      own.variables.push_back(variable);
    }
    return own;
  }

  void resample(Cloud& whole) {
    const auto resampled = static_cast<int>(block_.columns.size());
    const int carried = static_cast<int>(
        std::lower_bound(block_.columns.begin(), block_.columns.end(), setting_.model.carried) -
        block_.columns.begin());
    Weights& weights = cloud_.weights;
    resampler_.draw(weights, stream_.branch(whole.rows_seen), team_);
    cloud_.genealogy.descend(weights, cloud_.particles.view(), carried, resampler_.child_ends(),
                             team_);
    for (int j = 0; j < resampled; ++j) {
      setting_.kernels.gather(cloud_.particles[j], resampler_.ancestors(),
                              whole.particles[columns_[j]], padded(setting_.size));
    }
  }

  const UnitBlock& block_;
  std::vector<int> variables_;
  Team team_;
  Setting setting_;
  std::vector<int> columns_;  // the whole cloud's, for each of its own
  ParticleEstimands estimands_;
  Cloud cloud_;
  Resampler resampler_;
  ParticleRecorder recorder_;
  Stream stream_;
  bool records_ = false;
  double loglik_ = 0;  // of the present time's rows so far
  Outcome outcome_{};
  FilterResult result_;  // its summaries are only the last time's
};

BlockFilter::BlockFilter(ModelCode code, const Schedule& layout, BlockMethod method, int size,
                         Team& team)
    : Filter(std::move(code), layout),
      method_(std::move(method)),
      setting_{model_, schedule_, size, model_.kernels(), team},
      cloud_{Table(size, model_.columns), Weights(size, model_.kernels()), {}},
      loop_(setting_, {}, cloud_, position_),
      forecaster_(setting_, only_forecasts(method_.estimands)) {
  model_.code().check(layout);
  std::vector<int> owners(model_.columns, 0);
  for (int b = 0; b < block_total(); ++b) {
    for (const int column : method_.blocks[b].columns) owners[column] = b;
  }
  std::vector<std::vector<int>> variables(block_total());
  int position = 0;
  for (const Variable& variable : method_.estimands.variables) {
    variables[owners[variable.column]].push_back(position++);
  }
  for (int b = 0; b < block_total(); ++b) {
    locals_.push_back(std::make_unique<LocalFilter>(setting_, method_, method_.blocks[b],
                                                    std::move(variables[b])));
  }
}

BlockFilter::~BlockFilter() = default;

void BlockFilter::reset() {
  cloud_.restart(false);
  cloud_.genealogy = runs_as_families(cloud_.size());
  loop_.restart(stream_);
  loop_.watch(*this);
  if (result_ != nullptr) forecaster_.start(*result_, stream_);
  by_runs_ = RunVariance::start(cloud_.size());
  excesses_.resize(locals_.size() * by_runs_.runs());
  for (int b = 0; b < block_total(); ++b) {
    locals_[b]->start(stream_.branch(kResample).branch(b), result_ != nullptr);
  }
}

void BlockFilter::restore(const FilterState& state) {
  const auto& saved = state.as<BlockState>();
  ensure(saved.cloud.size == cloud_.size() && saved.blocks.size() == locals_.size() &&
             saved.by_runs.earlier.size() == by_runs_.earlier.size(),
         "the saved blocks do not match the filter");
  by_runs_.earlier = saved.by_runs.earlier;
  by_runs_.total = saved.by_runs.total;
  cloud_ = Cloud::restored(saved.cloud, model_.columns, model_.kernels());
  for (int b = 0; b < block_total(); ++b) {
    ensure(saved.blocks[b].size == cloud_.size(), "the saved blocks do not match the filter");
    locals_[b]->cloud().genealogy = saved.blocks[b].genealogy;
  }
}

std::unique_ptr<FilterState> BlockFilter::state() const {
  auto state = std::make_unique<BlockState>();
  cloud_.save(own_columns(), state->cloud);
  for (const auto& local : locals_) local->cloud().save(0, state->blocks.emplace_back());
  state->by_runs = by_runs_;
  state->variance_within_blocks = variance_within_blocks();
  return state;
}

// The families are the better guide where the weights are uneven or the memory is long, and the
// runs where the blocks are closely coupled. Each errs low in the other's case.
double BlockFilter::loglik_variance() { return std::max(variance_within_blocks(), by_runs_.total); }

double BlockFilter::variance_within_blocks() const {
  double variance = 0;
  for (const auto& local : locals_) variance += local->loglik_variance();
  return variance;
}

Outcome BlockFilter::advance(Extent extent) {
  const bool starts = !cloud_.started;
  move(extent);
  setting_.team.each(block_total(), [&](int /*worker*/, int b) {
    LocalFilter& local = *locals_[b];
    if (starts) local.initialised();
    for (int i = 0; i < extent.rows; ++i) {
      const int row = first_row_ + i;
      if (!schedule_.skips(row)) local.weigh(row, row_scores(row)[b]);
    }
    Weights& weights = local.cloud().weights;
    weights.tabulate();
    by_runs_.write_excesses(weights, &excesses_[static_cast<std::size_t>(b) * by_runs_.runs()]);
    local.conclude(cloud_);
  });
  by_runs_.add(excesses_);
  Outcome outcome{kInf, 0, false};
  for (const auto& local : locals_) {
    outcome.ess = std::min(outcome.ess, local->outcome().ess);
    outcome.loglik += local->outcome().loglik;
    outcome.resampled |= local->outcome().resampled;
  }
  if (result_ != nullptr) record(outcome);
  return outcome;
}

void BlockFilter::move(Extent extent) {
  first_row_ = position_.row;
  if (extent.rows > score_rows_) {
    score_rows_ = extent.rows;
    scores_ = Table(cloud_.size(), score_rows_ * block_total());
  }
  if (!method_.mover) {
    loop_.take(extent);
    return;
  }
  method_.mover(position_.time, extent.rows, cloud_, scores_.view());
  cloud_.started = true;
  cloud_.steps_taken += extent.steps;
  cloud_.rows_seen += extent.rows;
  position_.step += extent.steps;
  position_.row += extent.rows;
}

void BlockFilter::before_row(Cloud& cloud, int row) {
  if (result_ != nullptr) forecaster_.before_row(cloud, row);
}

void BlockFilter::after_block(Cloud& cloud, Block block, const double* /*step_inputs*/) {
  if (block != Block::observe) return;
  const Columns written = cloud.particles.view().after(own_columns());
  copy_columns(written, row_scores(position_.row), block_total(), cloud.size());
}

void BlockFilter::record(const Outcome& outcome) {
  const std::size_t variables = method_.estimands.variables.size();
  double* const summaries = extend(result_->summaries, variables * kSummaryFields);
  for (const auto& local : locals_) {
    local->write_summaries(summaries);
    result_->details.push_back(local->outcome().ess);
    result_->details.push_back(local->outcome().loglik);
    if (outcome.loglik == -kInf) {
      add_sorted(result_->impossible_rows, local->result().impossible_rows);
    }
  }
  if (position_.time + 1 == schedule_.times) record_degenerate_times();
  const std::size_t cloud_length = static_cast<std::size_t>(cloud_.size()) * (own_columns() + 1);
  if (outcome.loglik == -kInf && result_->impossible_cloud.empty()) {
    cloud_.write(own_columns(), extend(result_->impossible_cloud, cloud_length));
  }
  if (result_->clouds != nullptr) {
    cloud_.write(own_columns(), result_->clouds + position_.time * cloud_length);
  }
}

void BlockFilter::record_degenerate_times() {
  std::vector<int> times;
  int thin_blocks = 0;
  for (const auto& local : locals_) {
    const std::vector<int>& own = local->result().degenerate_times;
    add_sorted(times, own);
    if (!own.empty()) ++thin_blocks;
  }
  if (thin_blocks >= kThinShare * block_total()) result_->degenerate_times = std::move(times);
}

FilterMaker block_filter_maker(const ModelCode& code, const BlockMethod& method, int size) {
  FilterMaker maker = particle_filter_maker(code, {}, size);
  maker.make = [code, method](const Schedule& layout, int particles, Team& team) {
    return std::make_unique<BlockFilter>(code, layout, method, particles, team);
  };
  maker.thread_safe &= !method.mover;
  return maker;
}

}  // namespace reckon
