#include "filter/particle/filter.h"

#include "filter/simulator.h"

namespace reckon {

namespace {

// In additions for each particle: weighing, resampling and copying.
constexpr double kParticleLoopCost = 20;
// A filter starts its threads once and then only wakes them, so a shorter step repays them.
constexpr double kStepsPerThreadStart = 3;

}  // namespace

LoopOptions assemble(Assembly& assembly, const ParticleMethod& method) {
  assembly.loop.allow_nan = method.allow_nan;
  assembly.loop.forgiving = method.forgiving;
  for (const AddPart& add_part : method.parts) add_part(assembly);
  if (assembly.loop.selection == nullptr && !assembly.resampling.does_nothing()) {
    assembly.loop.selection = &assembly.make<Resampling>(assembly.setting, assembly.resampling);
  }
  return assembly.loop;
}

ParticleFilter::ParticleFilter(ModelCode code, const Schedule& layout, const ParticleMethod& method,
                               int size, Team& team)
    : Filter(std::move(code), layout),
      cloud_{Table(size, model_.columns), Weights(size, model_.kernels()), {}},
      follows_families_(method.follows_families),
      has_static_states_(method.has_static_states),
      assembly_({model_, schedule_, size, model_.kernels(), team}, method.resampling),
      loop_(assembly_.setting, assemble(assembly_, method), cloud_, position_),
      recorder_(assembly_.setting, method.estimands) {}

void ParticleFilter::reset() {
  cloud_.restart(false);
  if (follows_families_) cloud_.genealogy = Genealogy::start(cloud_.size(), has_static_states_);
  loop_.restart(stream_);
  if (result_ == nullptr) return;
  recorder_.start(*result_, stream_);
  loop_.watch(recorder_);
}

void ParticleFilter::restore(const FilterState& state) {
  const Setting& shared = setting();
  cloud_ = Cloud::restored(state.as<CloudState>(), model_.columns, shared.kernels);
  if (cloud_.size() != shared.size) {
    cloud_.resize(shared.size, model_.columns, stream_, shared.kernels, shared.team);
  }
  if (!follows_families_) cloud_.genealogy = {};
}

std::unique_ptr<FilterState> ParticleFilter::state() const {
  auto state = std::make_unique<CloudState>();
  cloud_.save(model_.columns, *state);
  return state;
}

Cloud ParticleFilter::prior_cloud(Stream stream) {
  Cloud prior = Cloud::unstarted(setting().size, model_.columns, false, model_.kernels());
  Position position;
  Simulator simulator(model_, schedule_, prior, position, setting().team);
  simulator.reseed(stream);
  simulator.draw_initial_states();
  return prior;
}

double ParticleFilter::loglik_variance() {
  if (!model_.scores) return 0;
  if (!follows_families_) return kNaN;
  cloud_.weights.tabulate();
  return cloud_.genealogy.loglik_variance(cloud_.weights, setting().team);
}

FilterMaker particle_filter_maker(const ModelCode& code, const ParticleMethod& method, int size) {
  const StageShape shape = code.shape();
  FilterMaker maker;
  maker.make = [code, method](const Schedule& layout, int particles, Team& team) {
    return std::make_unique<ParticleFilter>(code, layout, method, particles, team);
  };
  maker.size = size;
  maker.cost = shape.cost + kParticleLoopCost;
  maker.thread_safe = shape.thread_safe;
  StageShape repeated = shape;
  repeated.cost *= kStepsPerThreadStart;
  maker.inner_threads = [repeated](int allowed, int particles) {
    return useful_threads(allowed, particles, repeated);
  };
  return maker;
}

}  // namespace reckon
