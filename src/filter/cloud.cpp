#include "filter/cloud.h"

#include <algorithm>
#include <utility>

namespace reckon {

void Cloud::resize(int children, int columns, Stream stream, const Kernels& kernels, Team& team) {
  Resampler resampler(Scheme::systematic, size(), children, kernels);
  weights.tabulate();
  resampler.draw(weights, stream, team);
  // Unlike Genealogy::descend, this never renews: the cloud's error must stay in view.
  for (Families* families : {&genealogy.older, &genealogy.newer, &genealogy.initial_ancestors}) {
    if (!families->last.empty())
      families->descend(families->concentration(weights, team), resampler.child_ends(), children,
                        kernels, team);
  }
  Table resized(children, columns);
  resampler.gather(particles.view(), resized.view(), columns);
  particles = std::move(resized);
  weights = Weights(children, kernels);
}

void Cloud::repeat(int copies, int columns) {
  Table repeated(size() * copies, columns);
  for (int column = 0; started && column < columns; ++column) {
    for (int i = 0; i < size(); ++i) {
      std::fill_n(repeated[column] + i * copies, copies, particles[column][i]);
    }
  }
  for (Families* families : {&genealogy.older, &genealogy.newer, &genealogy.initial_ancestors}) {
    for (std::int32_t& last : families->last) last = (last + 1) * copies - 1;
  }
  particles = std::move(repeated);
  weights = Weights(size() * copies, weights.kernels());
}

}  // namespace reckon
