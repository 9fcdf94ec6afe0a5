// Observers that write what a run finds into arrays which the caller owns.
#ifndef RECKON_FILTER_PARTICLE_RECORDERS_H
#define RECKON_FILTER_PARTICLE_RECORDERS_H

#include <vector>

#include "estimate/summariser.h"
#include "filter/particle/loop.h"

namespace reckon {

// Copies the first `columns` columns, then the normalised weights, without padding.
double* copy_cloud(Cloud& cloud, int columns, double* out);

// Per visit: effective sample size, log-likelihood, and whether the cloud is to be resampled; and
// apart from those, the stages of any rescue.
class OutcomeRecorder final : public Observer {
 public:
  explicit OutcomeRecorder(double* out, double* stages = nullptr) : out_(out), stages_(stages) {}
  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  double* out_;
  double* stages_;
};

// Per visit and variable: mean, sd, mcse and three quantiles.
class SummaryRecorder final : public Observer {
 public:
  SummaryRecorder(Summariser& summariser, std::vector<Variable> variables, double* out)
      : summariser_(summariser), variables_(std::move(variables)), out_(out) {}
  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  Summariser& summariser_;
  std::vector<Variable> variables_;
  double* out_;
};

// Per visit: a copy of the cloud.
class CloudRecorder final : public Observer {
 public:
  CloudRecorder(int columns, double* out) : columns_(columns), out_(out) {}
  void after_time(Cloud& cloud, const Outcome& /*outcome*/) override {
    out_ = copy_cloud(cloud, columns_, out_);
  }

 private:
  int columns_;
  double* out_;
};

// Per row and variable: summaries of a stage's outputs before the row is seen.
class ForecastRecorder final : public Observer {
 public:
  ForecastRecorder(Stage& stage, StepInputs rows, Stream stream, Summariser& summariser,
                   std::vector<Variable> variables, int particles, double* out);
  void before_row(Cloud& cloud, int row) override;

 private:
  Stage& stage_;
  StepInputs rows_;
  Stream stream_;
  Summariser& summariser_;
  std::vector<Variable> variables_;
  Table values_;
  double* out_;
};

// The rows that no particle could explain, and the cloud that met the first of them.
class ImpossibleRecorder final : public Observer {
 public:
  explicit ImpossibleRecorder(int columns) : columns_(columns) {}
  void impossible_row(Cloud& cloud, int row) override;

  const std::vector<int>& rows() const { return rows_; }
  const std::vector<double>& first_cloud() const { return first_cloud_; }

 private:
  int columns_;
  std::vector<int> rows_;
  std::vector<double> first_cloud_;
};

}  // namespace reckon

#endif
