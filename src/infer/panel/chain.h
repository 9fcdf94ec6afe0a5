// The Markov chains of a Bayesian fit in which each series has parameters of its own. An iteration
// has three kinds of Metropolis move, and a move costs at most one run of every series:
//
// - each hyperparameter moves with the series' own coordinates held, which needs no filter;
// - all the shared coordinates move with the standard scores of the own ones held, under the normal
//   approximations of normals.h. A series with strong data then stays put, and one with weak data
//   follows its population: this is the partially non-centred form of Papaspiliopoulos, Roberts and
//   Skold (2007), with each series' own degree of centring;
// - each series proposes its own coordinates, and accepts or rejects them by itself.
//
// A particle filter's random numbers are part of the state. Only the last kind of move renews them,
// series by series, so the shared moves see less noise (Tran and others 2016).
#ifndef RECKON_INFER_PANEL_CHAIN_H
#define RECKON_INFER_PANEL_CHAIN_H

#include <vector>

#include "infer/metropolis.h"
#include "infer/panel/normals.h"
#include "infer/rounds.h"

namespace reckon {

struct PanelChainSettings {
  int warmup;
  bool tunes_particles;
  PanelPoint start;
  PanelPoint scales;  // a large change in each coordinate there
};

struct PanelChain {
  int index = 0;  // from 1
  int step = 0;   // the iterations so far, with those of warm-up
  int steps = 0;
  int particles = 0;
  PanelPoint point;
  PanelDensity density;
  Vector keys;  // for each series, the move that gave it its random numbers

  PanelPoint step_sizes;  // of random walks in one coordinate
  // Until warm-up has made these, it moves one coordinate at a time.
  PanelApproximation approximation;
  ChainProposal proposal;  // of the shared coordinates
  Vector own_step_sizes;   // of each series' random walk, in standard scores
  Vector own_acceptances;  // lately, of each series' proposals from its approximation

  double accepted = 0;  // the share of the series that moved, summed over the steps after warm-up
  double illegal = 0;
  // For each step, the shared coordinates and then each own one of all the series.
  std::vector<double> draws;
};

// The posterior of the shared coordinates, with the standard scores of the own ones held.
class ScoredTarget final : public PointwiseTarget {
 public:
  // Both must outlive it. It runs on the `held` streams, or with none on fresh ones.
  ScoredTarget(PanelPosterior& posterior, const PanelChain& chain, std::vector<Stream> held);

  int size() const override { return static_cast<int>(posterior_.shared_size()); }
  bool noisy() const override { return posterior_.noisy() && held_.empty(); }
  double log_density(const Vector& shared, Stream stream) override;

  // At the chain's point, with no further run.
  double present() const { return chain_.density.total() + normals_.log_jacobian(); }
  const SeriesNormals& normals() const { return normals_; }
  // Moves the chain to the point that was last evaluated.
  void keep_last(PanelChain& chain);

 private:
  PanelPosterior& posterior_;
  const PanelChain& chain_;
  std::vector<Stream> held_;
  SeriesNormals normals_;  // at the chain's point
  PointSet scores_;
  PanelPoint last_point_;
  PanelDensity last_density_;
  SeriesNormals last_normals_;
};

class PanelSampler final : public Stepwise<PanelChain> {
 public:
  // The posterior and the settings must outlive it.
  PanelSampler(PanelPosterior& posterior, const PanelChainSettings& settings, Stream stream,
               const Kernels& kernels)
      : posterior_(posterior), settings_(settings), stream_(stream), kernels_(kernels) {}

  double share_done(const PanelChain& chain) const override {
    return static_cast<double>(chain.step) / chain.steps;
  }

 private:
  void step(PanelChain& chain) override;
  void move_coordinate(PanelChain& chain, Index coordinate, double gain, Generator& generator);
  void move_hyperparameters(PanelChain& chain, double gain, Generator& generator);
  void move_shared(PanelChain& chain, ScoredTarget& target, Generator& generator);
  void move_own(PanelChain& chain, const SeriesNormals& normals, Generator& generator);
  // Gives 1 for each series that accepts, and otherwise 0. `move` numbers it within the iteration.
  Vector try_own(PanelChain& chain, const Proposals& proposals, int move, Generator& generator);

  Stream stream_of(const PanelChain& chain) const {
    return stream_.branch("chain").branch(chain.index);
  }
  double key_of(const PanelChain& chain, int move) const;
  Stream filter_stream(const PanelChain& chain, double key) const;
  std::vector<Stream> held_streams(const PanelChain& chain) const;
  // Of the tuning of step sizes: 0 after warm-up.
  double gain_of(const PanelChain& chain) const;

  // In warmup.cpp.
  void start(PanelChain& chain, Generator generator);
  void explore(PanelChain& chain, Generator& generator);
  void renew_likelihoods(PanelChain& chain);
  void adapt(PanelChain& chain, Generator& generator);
  void approximate_series(PanelChain& chain, const PointSet& draws, Stream stream);
  void climb_shared(PanelChain& chain, Generator& generator);
  void tune_particles(PanelChain& chain, Generator& generator);

  PanelPosterior& posterior_;
  const PanelChainSettings& settings_;
  Stream stream_;
  const Kernels& kernels_;
};

// The best rate of acceptance of a random walk in one coordinate (Gelman, Roberts and Gilks 1996).
inline constexpr double kCoordinateAcceptance = 0.44;

}  // namespace reckon

#endif
