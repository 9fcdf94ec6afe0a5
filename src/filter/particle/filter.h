// The particle filter: the one loop, put together from the parts that a method names.
#ifndef RECKON_FILTER_PARTICLE_FILTER_H
#define RECKON_FILTER_PARTICLE_FILTER_H

#include <functional>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "filter/particle/recorder.h"
#include "filter/particle/resampling.h"

namespace reckon {

class Guide;

// A filter's parts as they are put together. Each may build on those before it.
class Assembly {
 public:
  Assembly(const Setting& shared, ResamplingOptions how) : setting(shared), resampling(how) {}

  // Makes a part that lives as long as the filter.
  template <class Part, class... Arguments>
  Part& make(Arguments&&... arguments) {
    return keep(std::make_unique<Part>(std::forward<Arguments>(arguments)...));
  }

  template <class Part>
  Part& keep(std::unique_ptr<Part> part) {
    Part& kept = *part;
    parts_.emplace_back(std::move(part));
    return kept;
  }

  Setting setting;
  LoopOptions loop;
  ResamplingOptions resampling;  // for the usual selection, unless a part sets `loop.selection`
  Guide* guide = nullptr;

 private:
  std::vector<std::shared_ptr<void>> parts_;
};

// Adds one part to a filter. It holds only code and settings, so any thread may call it.
using AddPart = std::function<void(Assembly&)>;

struct ParticleMethod {
  std::vector<AddPart> parts;
  ResamplingOptions resampling;
  bool allow_nan = false;  // see LoopOptions
  bool forgiving = false;
  bool follows_families = true;    // for standard errors; a likelihood needs none
  bool has_static_states = false;  // then the families go back to the initial ancestors too
  ParticleEstimands estimands;
};

// Adds a method's parts, and gives the options of their loop.
LoopOptions assemble(Assembly& assembly, const ParticleMethod& method);

class ParticleFilter : public Filter {
 public:
  ParticleFilter(ModelCode code, const Schedule& layout, const ParticleMethod& method, int size,
                 Team& team);

  // A saved cloud of another size is resampled to this one's.
  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;
  double loglik_variance() override;
  void reseed(Stream stream) override { loop_.reseed(stream); }

  Cloud& cloud() { return cloud_; }
  // Other particles from `init`, for the series that has been started.
  Cloud prior_cloud(Stream stream);

 protected:
  void reset() override;
  Outcome advance(Extent extent) override { return loop_.take(extent); }

  const Setting& setting() const { return assembly_.setting; }
  void use_noise(NoiseSource* noise) { loop_.use_noise(noise); }
  // Until the next series starts.
  void watch(Observer& observer) { loop_.watch(observer); }

  Cloud cloud_;

 private:
  bool follows_families_;
  bool has_static_states_;
  Assembly assembly_;
  ParticleLoop loop_;
  ParticleRecorder recorder_;
};

FilterMaker particle_filter_maker(const ModelCode& code, const ParticleMethod& method, int size);

}  // namespace reckon

#endif
