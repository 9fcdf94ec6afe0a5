// Single stages and streams from R, and facts about the engine and the machine.
#include <algorithm>
#include <thread>
#include <vector>

#include "bind/model.h"
#include "core/tails.h"

#ifndef _WIN32
#include <unistd.h>
#endif

namespace {

using reckon::ensure;
using reckon::bind::field;

// Noise read from a table with a column per site.
class TabledNoise final : public reckon::NoiseSource {
 public:
  explicit TabledNoise(SEXP matrix)
      : sites_(Rf_ncols(matrix)), table_(reckon::bind::as_table(matrix, sites_)) {}

  void fill(const reckon::Kernels& /*kernels*/, reckon::Op /*op*/,
            const reckon::Call& call) const override {
    ensure(call.tag < sites_, "too little noise was supplied");
    std::copy_n(table_[call.tag] + call.first, call.count, call.out);
  }

 private:
  int sites_;
  reckon::Table table_;
};

}  // namespace

// Runs one stage on a matrix of states, with noise from the stream or from a matrix.
Rcpp::NumericMatrix engine_evaluate(const Rcpp::List& request) {
  namespace bind = reckon::bind;
  const auto stage = bind::as_stage(field(request, "stage"), field(request, "parameters"),
                                    bind::as_kernels(field(request, "path")));
  const reckon::StageShape shape = stage->shape();
  const Rcpp::NumericMatrix states(field(request, "states"));
  const Rcpp::NumericVector step_inputs(field(request, "step_inputs"));
  ensure(shape.reads.states <= states.ncol() && shape.reads.step_inputs <= step_inputs.size(),
         "a block reads a value that was not supplied");
  std::unique_ptr<reckon::NoiseSource> noise;
  if (!Rf_isNull(field(request, "noise"))) {
    const Rcpp::NumericMatrix supplied(field(request, "noise"));
    ensure(supplied.nrow() == states.nrow(), "the noise does not match the particles");
    noise = std::make_unique<TabledNoise>(supplied);
  }
  const reckon::Table in = bind::as_table(states, states.ncol());
  const reckon::Table out(states.nrow(), shape.outputs);
  stage->prepare(step_inputs.begin(), {bind::as_stream(field(request, "stream")), noise.get()});
  stage->run(0, {0, states.nrow()}, in.view(), out.view());
  return bind::wrap_columns(out.view(), states.nrow(), shape.outputs);
}
RECKON_ROUTINE(engine_evaluate);

std::vector<double> engine_uniforms(const Rcpp::List& stream, SEXP first, SEXP count) {
  const reckon::Stream source = reckon::bind::as_stream(stream);
  auto index = static_cast<std::uint64_t>(reckon::bind::whole(first, 0, 0x1p53));
  std::vector<double> uniforms(reckon::bind::count(count));
  for (double& uniform : uniforms) uniform = source.uniform(index++);
  return uniforms;
}
RECKON_ROUTINE(engine_uniforms);

// The vector paths that this machine can run, widest first.
std::vector<std::string> engine_paths() {
  std::vector<std::string> paths;
  for (const char* path : {"avx512", "avx2", "portable"}) {
    if (reckon::find_kernels(path) != nullptr) paths.emplace_back(path);
  }
  return paths;
}
RECKON_ROUTINE(engine_paths);

std::vector<std::string> engine_tails() {
  std::vector<std::string> names;
  for (const reckon::TailFunctions& tails : reckon::tail_functions())
    names.emplace_back(tails.name);
  return names;
}
RECKON_ROUTINE(engine_tails);

// The machine's memory in bytes, or Inf where that is not known.
double engine_memory() {
#ifdef _SC_PHYS_PAGES
  const auto pages = static_cast<double>(sysconf(_SC_PHYS_PAGES));
  if (pages > 0) return pages * static_cast<double>(sysconf(_SC_PAGESIZE));
#endif
  return R_PosInf;
}
RECKON_ROUTINE(engine_memory);

int engine_cores() {
  // Asking reads a file, which is slow beside a one-row update.
  static const int cores = std::max(static_cast<int>(std::thread::hardware_concurrency()), 1);
  return cores;
}
RECKON_ROUTINE(engine_cores);
