// A population of paths over a stretch of the schedule, with Metropolis moves on their noise.
// It needs no transition density, so it serves every model.
#ifndef RECKON_FILTER_PARTICLE_PATHS_H
#define RECKON_FILTER_PARTICLE_PATHS_H

#include <vector>

#include "filter/particle/density_kernel.h"

namespace reckon {

// The stretch that the paths cover, and how they begin.
struct Window {
  Interval interval;
  const Extent* times = nullptr;  // null for the interval's own
  int count = 1;
  // Each path starts from its anchor, moved by this share of a kernel.
  const DensityKernel* kernel = nullptr;
  double width = 0;
  double stretch = 1;  // of the model's own noise
};

class Paths {
 public:
  explicit Paths(const Setting& setting);

  Tape& tape() { return replay_.tape(); }
  int size() const { return setting_.size; }
  // Makes room for this many noise, the kernel's first, and keeps those that there are.
  void resize(int noise);
  int width() const { return width_; }

  Columns anchors() const { return held_.view().after(kFixed); }
  Columns ends() const { return anchors().after(setting_.model.carried); }
  Columns noise() const { return ends().after(setting_.model.columns); }
  double* scores() const { return held_[0]; }

  // Draws anchors from a cloud and noise from their prior, and follows them.
  void draw(const Window& window, Cloud& from, Stream stream);
  // The weights must be tabulated.
  void resample(const Weights& weights, Scheme scheme, Stream stream);
  // Moves some noise, leaving the prior times the likelihood to a power as it is.
  void sweep(const Window& window, Span moved, double power, int sweeps, Stream stream);
  void forget_step_size() { step_size_ = 1; }
  // Offers each path a new one from the prior, with an anchor from the cloud.
  void propose(const Window& window, Cloud& from, Stream stream);

  // How many standard deviations the last few noise lie beyond their usual distance from 0.
  double surprise(int last) const;
  // The effective numbers of different anchors and of different paths.
  double distinct_anchors() const { return distinct(1); }
  double distinct_paths() const { return distinct(2); }

 private:
  static constexpr int kFixed = 3;  // the score, and labels of the anchor and the path

  int columns() const { return kFixed + setting_.model.carried + setting_.model.columns + width_; }
  void follow(const Window& window, Stream stream, double* scores);
  double decide(const double* log_odds, double power, Span moved, Stream stream);
  double distinct(int column) const;

  Setting setting_;
  Replay replay_;
  Resampler anchoring_;
  Table places_;  // 0, 1, 2 and so on
  int width_ = 0;
  int capacity_ = -1;
  Table held_;
  Table spare_;
  Table work_;
  double labels_ = 0;
  double step_size_ = 1;
};

}  // namespace reckon

#endif
