#ifndef RECKON_INFER_FAILURE_H
#define RECKON_INFER_FAILURE_H

#include <exception>
#include <string>
#include <utility>
#include <vector>

namespace reckon {

// A sampler cannot go on, for a reason that the user can mend. R puts each cause into words:
//
//   no_mass       every point that was tried is impossible
//   illegal       the model is illegal at every point that was tried; `values` is one of them
//   extinct       no member of a population can explain the next observation
//   improper      the draws ran off to infinity
//   conditionals  a Gibbs step gave NaN
//   integrand     the integrand is NaN
//   bound         a log-likelihood, in `values`, exceeded the bound that was given for rejection
//   acceptance    rejection would accept too small a share, which is in `values`
struct SamplerFailure : std::exception {
  std::string cause;
  std::vector<double> values;

  explicit SamplerFailure(std::string why, std::vector<double> details = {})
      : cause(std::move(why)), values(std::move(details)) {}
  const char* what() const noexcept override { return "a sampler cannot go on"; }
};

}  // namespace reckon

#endif
