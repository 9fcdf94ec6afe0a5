// A panel's likelihood as the searches see it: in one series' own coordinates, or in the shared
// ones.
#ifndef RECKON_INFER_PANEL_TARGETS_H
#define RECKON_INFER_PANEL_TARGETS_H

#include <deque>
#include <utility>
#include <vector>

#include "infer/mle/likelihood_target.h"
#include "infer/panel/search.h"
#include "infer/panel/series.h"

namespace reckon {

// For each thread of a crew, the likelihood of any one series in all that series' coordinates.
class SeriesTargets {
 public:
  // The panel and the crew must outlive it. `free` makes the map from a series' coordinates.
  SeriesTargets(const LikelihoodSource& panel, const std::function<FreeParameters()>& free,
                Crew& crew);

  Crew& crew() const { return crew_; }
  const Target& any() const { return targets_.front(); }
  void fix(const std::vector<double>& parameters);
  void set_particles(int particles);
  // It serves until that thread selects another series.
  Target& select(int thread, int series);

 private:
  Crew& crew_;
  std::deque<SelectedSeries> selected_;
  std::deque<LikelihoodTarget> targets_;
};

// One series' likelihood in its own coordinates.
class OwnTarget final : public PointwiseTarget {
 public:
  OwnTarget(Target& series, Vector shared) : series_(series), shared_(std::move(shared)) {}

  int size() const override { return series_.size() - static_cast<int>(shared_.size()); }
  bool noisy() const override { return series_.noisy(); }
  void set_particles(int particles) override { series_.set_particles(particles); }
  double log_density(const Vector& point, Stream stream) override;
  bool has_gradient() const override { return series_.has_gradient(); }
  double log_density_and_gradient(const Vector& point, Stream stream, Vector& gradient) override;

 private:
  Target& series_;
  Vector shared_;
};

// The whole likelihood in the shared coordinates, with each series' own following its maximum along
// the search's slopes. At the anchor it has the value, gradient and Hessian of the profile
// likelihood, at the cost of one run of each series.
class ProfileTarget final : public PointwiseTarget {
 public:
  // All must outlive it. `links` are those of a series' own coordinates.
  ProfileTarget(SeriesTargets& targets, const PanelSearch& search, const std::vector<Link>& links)
      : targets_(targets), search_(search), links_(links) {}

  int size() const override { return static_cast<int>(search_.shared_size()); }
  bool noisy() const override { return targets_.any().noisy(); }
  void set_particles(int particles) override { targets_.set_particles(particles); }
  double log_density(const Vector& point, Stream stream) override;
  bool has_gradient() const override { return targets_.any().has_gradient(); }
  double log_density_and_gradient(const Vector& point, Stream stream, Vector& gradient) override;

  // Where a series' own coordinates are at a shared point. `target` has that series selected.
  Vector own_point(Target& target, int series, const Vector& shared) const;

 private:
  SeriesTargets& targets_;
  const PanelSearch& search_;
  const std::vector<Link>& links_;
};

}  // namespace reckon

#endif
