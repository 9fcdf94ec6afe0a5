#include "cloud.h"

#include <utility>

namespace reckon {

void Cloud::resize(int children, int columns, Stream stream, const Kernels& kernels, Team& team) {
  Resampler resampler(Scheme::systematic, size(), children, kernels);
  weights.tabulate();
  resampler.draw(weights, stream, team);
  // Unlike Genealogy::descend, this never renews: the cloud's error must stay in view.
  for (Families* families : {&genealogy.older, &genealogy.newer, &genealogy.founders}) {
    if (!families->last.empty()) families->descend(weights, resampler.child_ends(), children, team);
  }
  Table resized(children, columns);
  for (int column = 0; column < columns; ++column) {
    kernels.gather(particles[column], resampler.ancestors(), resized[column], padded(children));
  }
  particles = std::move(resized);
  weights = Weights(children, kernels);
}

}  // namespace reckon
