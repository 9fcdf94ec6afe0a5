// Takes a search through its phases.
//
//   exact or Gaussian likelihood   climb
//   Laplace's approximation        climb, check, and where its error is large surface and measure
//   iterated filtering             passes, surface, measure; or with no noise passes, climb
//   particle gradient              passes, ascent, surface, measure
//
// If a climb, check or surface fails before any pass, a search with a `swarm` restarts with passes.
#ifndef RECKON_INFER_MLE_MAXIMISER_H
#define RECKON_INFER_MLE_MAXIMISER_H

#include <utility>
#include <vector>

#include "infer/mle/iterated.h"
#include "infer/rounds.h"

namespace reckon {

// Those that the method has no use for are null or empty.
struct SearchParts {
  Target* smooth = nullptr;       // a likelihood with no noise
  std::vector<Target*> unbiased;  // estimates of what `smooth` approximates, in the order to try
  Target* filter = nullptr;       // a particle filter's likelihood, for the passes and after them
  Target* gradient = nullptr;     // the same with a noisy gradient
  SwarmFilter* swarm = nullptr;
};

struct SearchSettings {
  std::vector<Link> links;
  IteratedSettings iterated;
  int ascent_steps = 0;
  int most_particles = 0;  // of the unbiased likelihood
  // The `filter` has the first, and may take up to the second for its quadratics.
  int filter_particles = 0;
  int most_filter_particles = 0;
  double times = 0;  // of all the series together
  // The error of an approximation to many series is smooth over many standard errors. A check
  // measures it over so many times the usual span, and so bears as many times the noise.
  double widening = 1;
  Stream stream;
  const Kernels* kernels = nullptr;
};

class Maximiser final : public Stepwise<Search> {
 public:
  // The parts and the settings must outlive it.
  Maximiser(SearchParts parts, const SearchSettings& settings)
      : parts_(std::move(parts)), settings_(settings) {}

  // A rough share, as most phases do not know their own length.
  double share_done(const Search& search) const override;

 private:
  void step(Search& search) override;
  void take_pass(Search& search, Stream stream);
  void ascend(Search& search, Stream stream);
  void climb(Search& search);
  void check(Search& search, Stream stream);
  void start_correcting_surface(Search& search) const;
  bool is_far_off(const Search& search, Stream stream) const;
  bool fall_back(Search& search) const;
  void fit_surface(Search& search, Stream stream);
  bool leave_plateau(Target& target, Stream stream, Search& search) const;
  void measure(Search& search, Stream stream);
  void add_particles(Search& search, Stream stream) const;
  Target& filter_with(int particles) const;
  Target& noisy_target(const Search& search) const;

  SearchParts parts_;
  const SearchSettings& settings_;
};

}  // namespace reckon

#endif
