// Samplers that weigh draws start from the prior. Another distribution can stand in for it: the
// user's proposal, or a mixture where there is no proper prior.
#ifndef RECKON_INFER_REFERENCE_H
#define RECKON_INFER_REFERENCE_H

#include <memory>
#include <utility>

#include "infer/mixture.h"

namespace reckon {

// The same density as a target's, split another way. Its prior is that of the `reference`, and its
// likelihood is the ratio of the target to that.
class ReferencedTarget final : public Target {
 public:
  // The target must outlive it, and have no noise.
  ReferencedTarget(Target& target, std::unique_ptr<Target> reference);

  int size() const override { return target_.size(); }
  LogDensities evaluate(const PointSet& points, const std::vector<Stream>& streams,
                        int times) override;
  bool can_draw() const override { return true; }
  PointSet draw_prior(int count, Stream stream) override {
    return reference_->draw_prior(count, stream);
  }

 private:
  Target& target_;
  std::unique_ptr<Target> reference_;
};

// A wide mixture, fitted to short chains that start about `centre`.
std::unique_ptr<Target> pilot_reference(Target& target, const Vector& centre, int warmup,
                                        Stream stream, const Kernels& kernels);

}  // namespace reckon

#endif
