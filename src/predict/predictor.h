// Predicts with less variance: a particle filter that has nothing to score, whose trajectories may
// have related noise and perhaps a control variate.
#ifndef RECKON_PREDICT_PREDICTOR_H
#define RECKON_PREDICT_PREDICTOR_H

#include <memory>
#include <optional>
#include <vector>

#include "filter/particle/filter.h"
#include "predict/estimator.h"
#include "predict/score_recorder.h"

namespace reckon {

enum class ControlKind : std::uint8_t {
  none,
  linear,      // the statistically linearised model,
  quadratic,   // with its second-order terms
  regression,  // a pilot run that learns weights for the noise by least squares,
  gradient,    // or by descent
  weights,     // a run that uses them
};

struct PredictionMethod {
  DesignOptions design;
  bool bridges = false;  // takes the steps' Sobol points through a Brownian bridge
  ControlKind control = ControlKind::none;
  bool compares = false;  // a pilot run, which gives `shares` in place of summaries
  bool has_static_states = false;
  Estimands estimands;
  ScoreOptions scoring;
  DensityOptions density;

  // Independent trajectories, which may keep the weights of the cloud that they start from.
  bool is_crude() const {
    return design.group() == 1 && design.replicates == 0 && control == ControlKind::none;
  }
  bool scores() const {
    return !scoring.probabilities.empty() || !scoring.elements.empty() || density.stage != nullptr;
  }
};

// Before a run, its cloud is the one to start from, or has no particles to start from `init`.
struct PredictorState : CloudState {
  std::vector<double> control_weights;
  ControlledRecorder::Shares shares{};
  PredictionScores scores;
};

class Predictor final : public ParticleFilter {
 public:
  // `size` must be a whole number of the design's groups.
  Predictor(ModelCode code, const Schedule& layout, PredictionMethod method, int size, Team& team);

  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
  void begin_trajectories();
  void relate_noise();
  std::unique_ptr<Control> make_control();
  int groups() const { return setting().size / method_.design.group(); }

  PredictionMethod method_;
  Summariser summariser_;
  std::vector<double> control_weights_;
  ControlledRecorder::Shares shares_{};
  std::optional<Design> design_;
  std::unique_ptr<Control> control_;
  std::optional<ControlledRecorder> recorder_;
  PredictionScores scores_;
  std::optional<ScoreRecorder> score_recorder_;
};

FilterMaker predictor_maker(const ModelCode& code, const PredictionMethod& method, int size);

}  // namespace reckon

#endif
