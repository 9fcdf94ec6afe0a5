// Takes a search through its phases.
//
//   exact or Gaussian likelihood   climb
//   Laplace's approximation        climb, check, and where that matters surface and measure
//   iterated filtering             passes, surface, measure; or with no noise passes, climb
//   particle gradient              passes, ascent, surface, measure
#ifndef RECKON_INFER_MLE_MAXIMISER_H
#define RECKON_INFER_MLE_MAXIMISER_H

#include <utility>
#include <vector>

#include "infer/mle/iterated.h"
#include "infer/rounds.h"

namespace reckon {

// Those that the method has no use for are null.
struct SearchParts {
  Target* smooth = nullptr;    // a likelihood with no noise
  Target* unbiased = nullptr;  // the likelihood that `smooth` approximates
  Target* filter = nullptr;    // a particle filter's likelihood, for the passes and after them
  SwarmFilter* swarm = nullptr;
};

struct SearchSettings {
  std::vector<Link> links;
  IteratedSettings iterated;
  Stream stream;
  const Kernels* kernels = nullptr;
};

class Maximiser final : public Stepwise<Search> {
 public:
  // The parts and the settings must outlive it.
  Maximiser(SearchParts parts, const SearchSettings& settings)
      : parts_(parts), settings_(settings) {}

  // A rough share, as most phases do not know their own length.
  double share_done(const Search& search) const override;

 private:
  void step(Search& search) override;
  void take_pass(Search& search, Stream stream);
  void climb(Search& search);
  void fit_surface(Search& search, Stream stream);
  void measure(Search& search, Stream stream);
  Target& noisy_target(const Search& search) const;

  SearchParts parts_;
  const SearchSettings& settings_;
};

}  // namespace reckon

#endif
