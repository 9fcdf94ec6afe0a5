#include "predict/predictor.h"

#include <utility>

namespace reckon {

namespace {

ParticleMethod plain_simulation() {
  ParticleMethod method;
  method.resampling.threshold = 0;
  method.follows_families = false;
  return method;
}

}  // namespace

Predictor::Predictor(ModelCode code, const Schedule& layout, PredictionMethod method, int size,
                     Team& team)
    : ParticleFilter(std::move(code), layout, plain_simulation(), size, team),
      method_(std::move(method)),
      summariser_(size, method_.estimands.level, model_.kernels(), team) {
  ensure(groups() > 0 && groups() * method_.design.group() == size,
         "the groups do not fill the cloud");
}

// Until the first step, the cloud has one particle for each group.
void Predictor::reset() {
  ParticleFilter::reset();
  cloud_ = Cloud::unstarted(groups(), model_.columns, method_.has_static_states, model_.kernels());
  control_weights_.clear();
  shares_ = {};
  scores_ = {};
}

void Predictor::restore(const FilterState& state) {
  const auto& saved = state.as<PredictorState>();
  control_weights_ = saved.control_weights;
  if (saved.size == 0) return;
  cloud_ = Cloud::restored(saved, model_.columns, model_.kernels());
  const bool has_usable_weights = method_.is_crude() || cloud_.weights.equal();
  if (cloud_.size() != groups() || !has_usable_weights) {
    cloud_.resize(groups(), model_.columns, stream_, model_.kernels(), setting().team);
  }
}

std::unique_ptr<FilterState> Predictor::state() const {
  auto state = std::make_unique<PredictorState>();
  state->control_weights = control_weights_;
  state->shares = shares_;
  state->scores = scores_;
  return state;
}

Outcome Predictor::advance(Extent extent) {
  if (position_.time == 0) begin_trajectories();
  return ParticleFilter::advance(extent);
}

void Predictor::begin_trajectories() {
  if (!method_.is_crude()) relate_noise();
  control_ = make_control();
  const std::vector<Variable>& variables = method_.estimands.variables;
  double* summaries =
      extend(result_->summaries, variables.size() * kSummaryFields * schedule_.times);
  watch(recorder_.emplace(summariser_, variables, control_.get(), summaries,
                          method_.compares ? &shares_ : nullptr, cloud_.size(), setting().team));
  if (method_.scores() && !method_.compares) {
    watch(score_recorder_.emplace(setting(), summariser_, method_.estimands, method_.scoring,
                                  method_.density, summaries, stream_.branch("density"), scores_));
  }
  if (control_) watch(*control_);
}

void Predictor::relate_noise() {
  DesignOptions options = method_.design;
  options.record = method_.control != ControlKind::none;
  options.bridged_steps = method_.bridges ? schedule_.steps.count : 0;
  if (options.group() > 1) cloud_.repeat(options.group(), model_.columns);
  const Design& design = design_.emplace(options, model_, cloud_.size());
  use_noise(&*design_);

  if (options.replicates > 0) {
    // Families only tell the error of a cloud that was there before.
    if (!cloud_.started) cloud_.genealogy = {};
    summariser_.amend_variance = [this, &design](const double* x, const Summary& plain) {
      if (plain.sd == 0) return 0.0;
      const double family_variance = plain.mcse * plain.mcse;
      return design.replicate_variance(x, plain.mean, cloud_.genealogy.older, family_variance);
    };
  }
}

std::unique_ptr<Control> Predictor::make_control() {
  const ControlKind kind = method_.control;
  Team& team = setting().team;
  if (kind == ControlKind::none) return nullptr;
  if (kind == ControlKind::linear || kind == ControlKind::quadratic) {
    const bool quadratic = kind == ControlKind::quadratic;
    return std::make_unique<LinearisedControl>(model_, quadratic, *design_, cloud_, team);
  }
  using Source = WeightingControl::Source;
  Source source = Source::given;
  if (kind == ControlKind::regression) source = Source::regression;
  if (kind == ControlKind::gradient) source = Source::gradient;
  return std::make_unique<WeightingControl>(source, control_weights_, *design_, cloud_.size(),
                                            model_.kernels(), team);
}

FilterMaker predictor_maker(const ModelCode& code, const PredictionMethod& method, int size) {
  FilterMaker maker = particle_filter_maker(code, {}, size);
  if (method.density.stage) maker.thread_safe &= method.density.stage->shape().thread_safe;
  maker.make = [code, method](const Schedule& layout, int trajectories, Team& team) {
    return std::make_unique<Predictor>(code, layout, method, trajectories, team);
  };
  return maker;
}

}  // namespace reckon
