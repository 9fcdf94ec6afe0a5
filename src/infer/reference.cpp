#include "infer/reference.h"

#include "infer/chains.h"
#include "infer/mixture_fit.h"

namespace reckon {
namespace {

constexpr int kPilotChains = 16;
constexpr int kPilotIterations = 125;

// A wide component with very heavy tails covers what the pilot's chains did not reach.
constexpr double kWideShare = 0.4;
constexpr double kWideScale = 3;
constexpr double kWideDegrees = 2;

// A mixture as a prior, with no likelihood.
class MixtureTarget final : public Target {
 public:
  MixtureTarget(Mixture mixture, const Kernels& kernels)
      : mixture_(std::move(mixture)), kernels_(kernels) {}

  int size() const override { return static_cast<int>(mixture_[0].mean.size()); }
  LogDensities evaluate(const PointSet& points, const std::vector<Stream>& /*streams*/,
                        int /*times*/) override {
    return {mixture_log_density(mixture_, points), Vector::Zero(points.rows())};
  }
  bool can_draw() const override { return true; }
  PointSet draw_prior(int count, Stream stream) override {
    Generator generator(stream, kernels_);
    return draw_mixture(mixture_, count, generator);
  }

 private:
  Mixture mixture_;
  const Kernels& kernels_;
};

}  // namespace

ReferencedTarget::ReferencedTarget(Target& target, std::unique_ptr<Target> reference)
    : target_(target), reference_(std::move(reference)) {
  ensure(reference_->can_draw() && reference_->size() == target.size(),
         "the proposal does not match the target");
}

LogDensities ReferencedTarget::evaluate(const PointSet& points,
                                        const std::vector<Stream>& /*streams*/, int /*times*/) {
  const Vector reference = evaluate_exactly(*reference_, points).prior;
  const Vector ratios = evaluate_exactly(target_, points).total() - reference;
  return {reference, (reference.array() > -kInf).select(ratios, -kInf)};
}

std::unique_ptr<Target> pilot_reference(Target& target, const Vector& centre, int warmup,
                                        Stream stream, const Kernels& kernels) {
  MetropolisSampler sampler(target, warmup, kPilotIterations, stream, kernels);
  MetropolisState pilot = sampler.start(kPilotChains, centre);
  sampler.advance(pilot, Deadline::never());

  StudentT wide = fit_student_t(pilot.draws);
  wide.root *= kWideScale;
  wide.degrees = kWideDegrees;
  Generator generator(stream.branch("mixture"), kernels);
  const Vector equal = Vector::Zero(pilot.draws.rows());
  Mixture mixture;
  add_components(mixture, fit_mixture(pilot.draws, equal, generator), 1 - kWideShare);
  add_components(mixture, {wide}, kWideShare);
  return std::make_unique<MixtureTarget>(std::move(mixture), kernels);
}

}  // namespace reckon
