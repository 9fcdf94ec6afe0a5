// Gibbs sampling, with chains side by side. A sweep draws any conditionals that the user gave, and
// takes a slice step (Neal 2003) along each other variable.
#ifndef RECKON_INFER_GIBBS_H
#define RECKON_INFER_GIBBS_H

#include "infer/chains.h"

namespace reckon {

struct GibbsSettings {
  int tuning_sweeps;  // in each of the windows that tune the slices' widths
  int kept_sweeps;    // in a last window, if there are any
  Vector widest;      // the greatest width for each variable; 0 where the conditionals draw it
  PointMap* conditionals = nullptr;  // from points to points
};

// The tuning sweeps for a warm-up of so many Metropolis iterations, each of which costs far less.
int gibbs_tuning_sweeps(int warmup);

// Gibbs chains need settle only briefly, as their tuning goes on with slice steps.
inline constexpr int kGibbsSettlingSweeps = 2;

// A slice step of every chain along each variable that has a width.
void slice_sweep(Target& target, Population& chains, const Vector& widths, Stream stream);

struct GibbsState : ChainsState {
  Vector widths;
};

class GibbsSampler final : public Stepwise<GibbsState> {
 public:
  GibbsSampler(Target& target, GibbsSettings settings, Stream stream);

  GibbsState start(const PointSet& points);
  double share_done(const GibbsState& state) const override { return windows_.share_done(state); }

 private:
  void step(GibbsState& state) override;
  void draw_conditionals(Population& chains, Stream stream);
  void tune(GibbsState& state) const;

  Target& target_;
  GibbsSettings settings_;
  ChainWindows windows_;
  Stream stream_;
};

// Chains after some slice steps, which find the bulk and each variable's scale however far off the
// start is. `centre` is as for starting_points().
ChainsState settled_chains(Target& target, int chains, const Vector& centre, int sweeps,
                           Stream stream, const Kernels& kernels);

}  // namespace reckon

#endif
