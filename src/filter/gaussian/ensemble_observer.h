// Splits an ensemble's observations into what each member expects, and noise.
//
// A model's text gives both exactly. A callback can only draw, so it draws again from the same
// random numbers with all members alike: that is the noise, and the difference is what is expected.
#ifndef RECKON_FILTER_GAUSSIAN_ENSEMBLE_OBSERVER_H
#define RECKON_FILTER_GAUSSIAN_ENSEMBLE_OBSERVER_H

#include <optional>
#include <vector>

#include "filter/gaussian/ensemble_update.h"

namespace reckon {

class EnsembleObserver {
 public:
  // The arguments must outlive it. Each group is an ensemble of its own.
  EnsembleObserver(Model& model, const EnsembleOptions& options, const std::vector<Span>& groups);

  // Null for a callback.
  Mapping* mapping() { return mapping_ ? &*mapping_ : nullptr; }
  // Begins again, perhaps at other parameters.
  void restart();
  // Call this before the row is drawn with `stream`, as that shifts the lagged data,
  void measure(Columns cloud, const double* step_inputs, Stream stream);
  // and this after it, to put the expected data in place of the draws.
  void replace_draws(Columns cloud) const;

  const Matrix& noise_covariance(int group) const { return covariances_[is_additive_ ? 0 : group]; }
  Points perturbations(int group) const;

 private:
  void measure_text(Columns cloud, const double* step_inputs);
  void add_noise(const Points& outputs);
  void measure_callback(Columns cloud, const double* step_inputs, Stream stream);

  Model& model_;
  const EnsembleOptions& options_;
  const std::vector<Span>& groups_;
  int size_;
  std::optional<Mapping> mapping_;
  bool is_additive_ = false;  // the noise is the same for all members
  Table values_;              // the expected data from a text, or the noise from a callback
  std::vector<Matrix> covariances_;
};

}  // namespace reckon

#endif
