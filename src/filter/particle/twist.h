// The look-ahead functions of the twisted filter (Guarniero, Johansen and Lee 2017), from a normal
// approximation of the whole series about its most probable path.
#ifndef RECKON_FILTER_PARTICLE_TWIST_H
#define RECKON_FILTER_PARTICLE_TWIST_H

#include <array>
#include <memory>
#include <vector>

#include "filter/particle/guide.h"

namespace reckon {

// A block as a function of the states, then its noise, then its step inputs.
struct TwistStages {
  int noises = 0;
  bool linear = false;     // and any log density is quadratic
  Stage* value = nullptr;  // the new states, and the log density of any data
  // By rows, the new states' slopes in the states and in the noise. Then for `observe` the
  // gradient of the log density and minus its second derivatives.
  Stage* slopes = nullptr;
};

// Each target is a quadratic in the states: its centre, value, gradient and minus its second
// derivatives. They are worked out whenever a run starts.
std::unique_ptr<GuideAims> make_twist(const Setting& setting,
                                      const std::array<TwistStages, 3>& stages);

}  // namespace reckon

#endif
