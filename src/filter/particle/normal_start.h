// A normal distribution with a cloud's mean and covariance. It stands for `init` in the twist of a
// run that goes on from that cloud; the particles themselves are not changed.
#ifndef RECKON_FILTER_PARTICLE_NORMAL_START_H
#define RECKON_FILTER_PARTICLE_NORMAL_START_H

#include "core/linear_algebra.h"
#include "filter/particle/twist.h"

namespace reckon {

class NormalStart {
 public:
  explicit NormalStart(int states) : states_(states), value_(states), slopes_(states) {}

  void match(Cloud& cloud, const ModelLayout& layout);
  TwistStages stages() { return {states_, true, &value_, &slopes_}; }

 private:
  // Gives offset + slopes * noise, where the noise follows the states among its columns.
  class AffineStage final : public Stage {
   public:
    explicit AffineStage(int states) : states_(states) {}

    StageShape shape() const override { return {{}, static_cast<int>(offset.size())}; }
    void set_parameters(const double* /*parameters*/) override {}
    void prepare(const double* /*step_inputs*/, Noise /*noise*/) override {}
    void run(int worker, Span span, Columns in, Columns out) const override;
    [[noreturn]] void fail(Span span, Columns in, int i) const override;

    Vector offset;
    Matrix slopes;

   private:
    int states_;
  };

  int states_;
  AffineStage value_;
  AffineStage slopes_;
};

}  // namespace reckon

#endif
