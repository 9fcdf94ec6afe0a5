// Integrals and weights without a time axis, from R.
#include <algorithm>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "bind/model.h"
#include "bind/sampling.h"
#include "infer/cross_entropy.h"
#include "infer/descent.h"
#include "infer/moments.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

std::vector<int> batch_counts(const Rcpp::List& request) {
  auto counts = Rcpp::as<std::vector<int>>(field(request, "counts"));
  ensure(!counts.empty() && *std::min_element(counts.begin(), counts.end()) > 0,
         "the batches are out of range");
  return counts;
}

// Reports how far `batch` has come.
std::function<void()> batch_poller(const Rcpp::List& request, const std::size_t& batch,
                                   std::size_t batches) {
  return [&request, &batch, batches] {
    poll(field(request, "progress"), static_cast<double>(batch) / static_cast<double>(batches));
  };
}

Rcpp::List wrap_batches(const std::vector<Moments>& batches) {
  std::vector<double> means;
  std::vector<double> squares;
  for (const Moments& batch : batches) {
    means.insert(means.end(), batch.mean.begin(), batch.mean.end());
    squares.insert(squares.end(), batch.squares.begin(), batch.squares.end());
  }
  return Rcpp::List::create(_["means"] = means, _["squares"] = squares);
}

Spread as_spread(SEXP value) {
  const auto name = Rcpp::as<std::string>(value);
  if (name == "quasi") return Spread::quasi;
  if (name == "stratified") return Spread::stratified;
  return Spread::independent;
}

}  // namespace

// The means and sums of squares of batches of these `counts`, one batch after another.
Rcpp::List engine_moments(const Rcpp::List& request) {
  constexpr int kMostPairedOutputs = 1000;
  const Kernels& kernels = as_kernels(field(request, "path"));
  const auto stage = static_stage(request, field(request, "stage"));
  const StageShape shape = stage->shape();
  const auto counts = batch_counts(request);
  const Spread spread = as_spread(field(request, "spread"));
  const bool pairs = flag(field(request, "pairs"));
  ensure(shape.reads.states == 0 && shape.reads.step_inputs == 0 && shape.outputs > 0 &&
             (!pairs || shape.outputs < kMostPairedOutputs),
         "the integrand is out of range");
  const Stream stream = as_stream(field(request, "stream"));
  std::size_t batch = 0;
  Team team(useful_threads(count(field(request, "threads"), 1), counts[0], shape),
            batch_poller(request, batch, counts.size()));
  return reporting_faults({}, [&] {
    std::vector<Moments> batches;
    for (; batch < counts.size(); ++batch, team.tick()) {
      batches.push_back(
          batch_moments(*stage, counts[batch], spread, pairs, stream.branch(batch), kernels, team));
    }
    return wrap_batches(batches);
  });
}
RECKON_ROUTINE(engine_moments);

// The same by importance sampling, after so many `rounds` of `pilot` draws have tuned the proposal.
// The stage's states are `size` standard normal numbers.
Rcpp::List engine_tuned_moments(const Rcpp::List& request) {
  const int size = count(field(request, "size"), 1);
  const auto counts = batch_counts(request);
  const Generator generator(as_stream(field(request, "stream")),
                            as_kernels(field(request, "path")));
  auto stage = static_stage(request, field(request, "stage"));
  std::size_t batch = 0;
  Team team(useful_threads(count(field(request, "threads"), 1), counts[0], stage->shape()),
            batch_poller(request, batch, counts.size()));
  CrossEntropySampler sampler(PointMap(std::move(stage), team), size, generator);
  return reporting_failures([&] {
    sampler.tune(count(field(request, "rounds")), count(field(request, "pilot"), 1));
    std::vector<Moments> batches(counts.size());
    const auto estimate_and_check = [&] {
      for (batch = 0; batch < counts.size(); ++batch) {
        batches[batch] = sampler.estimate(counts[batch]);
      }
      return !is_set(request, "checks") || sampler.covers();
    };
    bool covers = estimate_and_check();
    if (!covers) {
      sampler.retune();
      covers = estimate_and_check();
    }
    Rcpp::List result = wrap_batches(batches);
    result["covers"] = covers;
    result["extra_draws"] = sampler.extra_draws();
    return result;
  });
}
RECKON_ROUTINE(engine_tuned_moments);

// A column of coefficients for each of `right_sides`.
Rcpp::NumericMatrix engine_steepest_descent(SEXP hessian, SEXP right_sides) {
  Eigen::MatrixXd solutions = as_point_set(right_sides, kAnySize, kAnySize);
  const Eigen::MatrixXd matrix = as_point_set(hessian, solutions.rows(), solutions.rows());
  for (Index j = 0; j < solutions.cols(); ++j) {
    solutions.col(j) = steepest_descent(matrix, solutions.col(j));
  }
  return wrap_point_set(solutions);
}
RECKON_ROUTINE(engine_steepest_descent);

// Each child's parent, from 1.
Rcpp::IntegerVector engine_resample(const Rcpp::List& request) {
  const Kernels& kernels = as_kernels(field(request, "path"));
  const Rcpp::NumericVector logs(field(request, "log_weights"));
  ensure(logs.size() > 0 && logs.size() <= 1000000000, "the weights are out of range");
  const Weights weights(static_cast<int>(logs.size()), logs.begin(), kernels);
  Rcpp::IntegerVector parents(count(field(request, "n"), 1));
  Resampler resampler(as_scheme(field(request, "resample")), weights.size(),
                      static_cast<int>(parents.size()), kernels);
  Team team(1, [] { poll(R_NilValue, 0); });
  resampler.draw(weights, as_stream(field(request, "stream")), team);
  std::transform(resampler.ancestors(), resampler.ancestors() + parents.size(), parents.begin(),
                 [](int i) { return i + 1; });
  return parents;
}
RECKON_ROUTINE(engine_resample);

// The effective number of the families of weighted draws, which end at the rows `last`, from 0.
double engine_effective_families(const Rcpp::NumericVector& log_weights, SEXP last, SEXP path) {
  const int size = static_cast<int>(log_weights.size());
  ensure(size > 0, "there are no weights");
  const Families families{Rcpp::as<std::vector<std::int32_t>>(last)};
  families.check(size);
  const Weights weights(size, log_weights.begin(), as_kernels(path));
  Team team(1, [] { poll(R_NilValue, 0); });
  return 1 / families.concentration(weights, team);
}
RECKON_ROUTINE(engine_effective_families);

// Summaries of weighted draws, whose families end at the rows `last`, from 0.
Rcpp::NumericVector engine_summarise(const Rcpp::List& request) {
  const Kernels& kernels = as_kernels(field(request, "path"));
  const Rcpp::NumericMatrix values(field(request, "values"));
  const Rcpp::NumericVector logs(field(request, "log_weights"));
  ensure(values.nrow() > 0 && logs.size() == values.nrow(), "the weights do not match the draws");
  const Weights weights(values.nrow(), logs.begin(), kernels);
  Genealogy genealogy;
  genealogy.older.last = Rcpp::as<std::vector<std::int32_t>>(field(request, "last"));
  genealogy.older.check(values.nrow());
  const Table table = as_table(values, values.ncol());
  const std::vector<Variable> variables = as_variables(field(request, "variables"), values.ncol());
  Team team(1, [] { poll(R_NilValue, 0); });
  Summariser summariser(values.nrow(), as_level(request), kernels, team);
  summariser.begin(weights, genealogy);
  Rcpp::NumericVector summaries(static_cast<R_xlen_t>(variables.size()) * kSummaryFields);
  double* out = summaries.begin();
  for (const Variable& variable : variables)
    out = write_summary(summariser.summarise(table.view(), variable), out);
  return summaries;
}
RECKON_ROUTINE(engine_summarise);
