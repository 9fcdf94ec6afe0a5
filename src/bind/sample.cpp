// Integrals, chains and weights without a time axis, from R.
#include <algorithm>
#include <cmath>
#include <string>

#include "bind/run.h"
#include "infer/chains.h"
#include "infer/moments.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

// A stage that reads no step inputs, and at most this many states.
std::unique_ptr<Stage> static_stage(const Rcpp::List& request, const char* name, int states,
                                    int outputs = 0) {
  auto stage = as_stage(field(request, name), field(request, "parameters"),
                        as_kernels(field(request, "path")));
  check_stage(*stage, states, 0, outputs > 0 ? outputs : std::max(stage->shape().outputs, 1));
  return stage;
}

}  // namespace

// The means and sums of squares of batches of these `counts`, with a column for each batch.
Rcpp::List engine_moments(const Rcpp::List& request) {
  const Kernels& kernels = as_kernels(field(request, "path"));
  const auto stage = static_stage(request, "stage", 0);
  const auto counts = Rcpp::as<std::vector<int>>(field(request, "counts"));
  const auto name = Rcpp::as<std::string>(field(request, "spread"));
  const Spread spread = name == "quasi"        ? Spread::quasi
                        : name == "stratified" ? Spread::stratified
                                               : Spread::independent;
  const bool pairs = flag(field(request, "pairs"));
  ensure(!counts.empty() && *std::min_element(counts.begin(), counts.end()) > 0 &&
             (!pairs || stage->shape().outputs < 1000),
         "the batches are out of range");
  const Stream stream = as_stream(field(request, "stream"));
  std::size_t batch = 0;
  Team team(useful_threads(count(field(request, "threads"), 1), counts[0], stage->shape()), [&] {
    poll(field(request, "progress"),
         static_cast<double>(batch) / static_cast<double>(counts.size()));
  });
  return reporting_faults({}, [&] {
    std::vector<double> means;
    std::vector<double> squares;
    for (; batch < counts.size(); ++batch, team.tick()) {
      const Moments moments =
          batch_moments(*stage, counts[batch], spread, pairs, stream.branch(batch), kernels, team);
      means.insert(means.end(), moments.mean.begin(), moments.mean.end());
      squares.insert(squares.end(), moments.squares.begin(), moments.squares.end());
    }
    return Rcpp::List::create(_["means"] = means, _["squares"] = squares);
  });
}
RECKON_ROUTINE(engine_moments);

// Each iteration draws any `conditionals`, takes a slice step along each axis of positive `widths`,
// and with a `root` takes a Metropolis step. Gives the draws by chain, variable and iteration.
Rcpp::List engine_chains(const Rcpp::List& request) {
  const Rcpp::NumericMatrix start(field(request, "start"));
  const int chains = start.nrow();
  const int size = start.ncol();
  const auto target = static_stage(request, "stage", size);
  const auto conditionals = Rf_isNull(field(request, "conditionals"))
                                ? nullptr
                                : static_stage(request, "conditionals", size, size);
  const auto widths = Rcpp::as<std::vector<double>>(field(request, "widths"));
  const auto mean = Rcpp::as<std::vector<double>>(field(request, "mean"));
  const auto root = Rcpp::as<std::vector<double>>(field(request, "root"));
  ensure(chains > 0 && static_cast<int>(widths.size()) == size &&
             root.size() == mean.size() * size &&
             (mean.empty() || static_cast<int>(mean.size()) == size),
         "the proposal does not match the chains");
  const int iterations = count(field(request, "iterations"), 1);
  const auto leap_share = Rcpp::as<double>(field(request, "leap_share"));
  const bool adapts = flag(field(request, "adapts"));
  auto stride = Rcpp::as<double>(field(request, "stride"));
  const Stream stream = as_stream(field(request, "stream"));
  int iteration = 0;
  Team team(1, [&] { poll(field(request, "progress"), 1.0 * iteration / iterations); });
  Chains state(*target, as_table(start, size), chains, size, as_kernels(field(request, "path")),
               team);
  Rcpp::NumericVector draws(static_cast<R_xlen_t>(chains) * size * iterations);
  Rcpp::NumericVector moved(2);
  Rcpp::NumericVector tried(2);
  return reporting_faults({}, [&] {
    for (double* out = draws.begin(); iteration < iterations; ++iteration, out += chains * size) {
      const Stream own = stream.branch(iteration);
      if (conditionals) state.redraw(*conditionals, own.branch(size + 1));
      for (int a = 0; a < size; ++a) {
        if (widths[a] > 0) state.slice(a, widths[a], own.branch(a));
      }
      if (!root.empty()) {
        const bool leaps = own.uniform(0) < leap_share;
        const Shape shape{mean.data(), root.data()};
        const int accepted = leaps ? state.leap(shape, own.branch(size))
                                   : state.walk(shape, stride, own.branch(size));
        moved[leaps ? 1 : 0] += accepted;
        tried[leaps ? 1 : 0] += chains;
        if (adapts && !leaps)
          stride *= std::exp(0.5 * (1.0 * accepted / chains - 0.234 - 0.2 / size));
      }
      copy_columns(state.points(), {out, chains}, size, chains);
    }
    return Rcpp::List::create(_["draws"] = draws, _["moved"] = moved, _["tried"] = tried,
                              _["stride"] = stride);
  });
}
RECKON_ROUTINE(engine_chains);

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
