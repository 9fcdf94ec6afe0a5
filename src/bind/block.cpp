// The block filter from R, and the shares of its particles that other processes move.
#include <algorithm>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "bind/filter.h"
#include "filter/particle/block_filter.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

// Runs a stage on particles that are numbered from `first`, so that they get the random numbers
// that they would in the whole cloud.
class ShiftedStage final : public Stage {
 public:
  ShiftedStage(std::unique_ptr<Stage> stage, int first) : stage_(std::move(stage)), first_(first) {}

  StageShape shape() const override { return stage_->shape(); }
  void reserve(int workers) override { stage_->reserve(workers); }
  void set_parameters(const double* parameters) override { stage_->set_parameters(parameters); }
  void prepare(const double* inputs, Noise noise) override { stage_->prepare(inputs, noise); }

  void run(int worker, Span span, Columns in, Columns out) const override {
    stage_->run(worker, {first_ + span.first, span.count}, in, out);
  }

  [[noreturn]] void fail(Span span, Columns in, int i) const override {
    stage_->fail({first_ + span.first, span.count}, in, i);
    throw Malformed("a stage did not explain its failure");
  }

 private:
  std::unique_ptr<Stage> stage_;
  int first_;
};

class ShiftedCode final : public StageCode {
 public:
  ShiftedCode(SharedCode code, int first) : code_(std::move(code)), first_(first) {}

  StageShape shape() const override { return code_->shape(); }

  std::unique_ptr<Stage> load(std::vector<double> parameters,
                              const Kernels& kernels) const override {
    return std::make_unique<ShiftedStage>(code_->load(std::move(parameters), kernels), first_);
  }

 private:
  SharedCode code_;
  int first_;
};

std::vector<UnitBlock> as_unit_blocks(const Rcpp::List& blocks, int columns) {
  std::vector<UnitBlock> result;
  std::vector<bool> is_taken(columns);
  for (const SEXP element : blocks) {
    const Rcpp::List list(element);
    UnitBlock& block = result.emplace_back();
    block.columns = Rcpp::as<std::vector<int>>(field(list, "columns"));
    block.has_static_states = flag(field(list, "has_static_states"));
    std::sort(block.columns.begin(), block.columns.end());
    for (const int column : block.columns) {
      ensure(column >= 0 && column < columns && !is_taken[column], "the blocks overlap");
      is_taken[column] = true;
    }
  }
  ensure(!result.empty(), "a block filter has no blocks");
  return result;
}

// The R function takes the time, from 1, and the saved cloud, which is NULL before `init`. For each
// of the time's rows it gives a cloud: the model's `columns`, the blocks' scores and the weights.
CloudMover as_mover(const Rcpp::Function& function, int columns, int blocks) {
  return [=](int time, int rows, Cloud& cloud, Columns scores) {
    Rcpp::RObject saved;
    if (cloud.started) {
      CloudState state;
      cloud.save(columns, state);
      saved = wrap_cloud(state);
    }
    Rcpp::NumericVector moved = function(time + 1, saved);
    const int size = cloud.size();
    const int width = columns + blocks + 1;
    ensure(moved.size() == static_cast<R_xlen_t>(size) * width * rows,
           "the workers' particles do not match the filter");
    for (int row = 0; row < rows; ++row) {
      const Columns after_row = Columns{moved.begin(), size}.after(row * width);
      copy_columns(after_row.after(columns), scores.after(row * blocks), blocks, size);
      if (row + 1 == rows) copy_columns(after_row, cloud.particles.view(), columns, size);
    }
  };
}

}  // namespace

FilterBinding bind_block_filter(const Rcpp::List& request, const ModelCode& model) {
  BlockMethod method;
  method.blocks = as_unit_blocks(field(request, "blocks"), model.columns);
  method.scheme = as_scheme(field(request, "resample"));
  method.estimands = as_particle_estimands(request, model);
  const auto blocks = static_cast<int>(method.blocks.size());
  const ModelCode by_blocks = as_model_code(field(request, "block_model"), *model.kernels);
  ensure(!by_blocks.scores && by_blocks.columns == model.columns + blocks &&
             by_blocks.carried == model.carried,
         "the blocks do not match the model");
  SEXP mover = field(request, "mover");
  if (Rf_isFunction(mover)) method.mover = as_mover(mover, model.columns, blocks);

  FilterBinding binding;
  binding.maker = block_filter_maker(by_blocks, method, count(field(request, "n"), 1));
  binding.maker.thread_safe &= is_thread_safe(method.estimands.forecast);
  binding.detail_fields = kBlockDetails;
  binding.as_state = [carried = model.carried](const Rcpp::List& saved) {
    std::unique_ptr<BlockState> state;
    if (Rf_isNull(field(saved, "cloud"))) return state;
    state = std::make_unique<BlockState>();
    read_cloud(field(saved, "cloud"), carried, state->cloud);
    for (const SEXP block : Rcpp::List(field(saved, "blocks"))) {
      read_cloud(block, 0, state->blocks.emplace_back());
    }
    const Rcpp::List by_runs(field(saved, "by_runs"));
    state->by_runs.earlier = Rcpp::as<std::vector<double>>(field(by_runs, "earlier"));
    state->by_runs.total = Rcpp::as<double>(field(by_runs, "total"));
    return state;
  };
  binding.wrap_state = [](const FilterState& state) {
    const auto& own = state.as<BlockState>();
    Rcpp::List saved(own.blocks.size());
    for (R_xlen_t b = 0; b < saved.size(); ++b) saved[b] = wrap_cloud(own.blocks[b]);
    const Rcpp::List by_runs =
        Rcpp::List::create(_["earlier"] = own.by_runs.earlier, _["total"] = own.by_runs.total);
    return Rcpp::List::create(_["cloud"] = wrap_cloud(own.cloud), _["blocks"] = saved,
                              _["by_runs"] = by_runs,
                              _["loglik_bias"] = own.variance_within_blocks / 2);
  };
  return binding;
}

FilterBinding bind_cloud_share(const Rcpp::List& request, const ModelCode& model) {
  const int first = count(field(request, "first_particle"));
  ensure(first % kBlock == 0, "a share of the particles starts within a span");
  ModelCode shifted = model;
  for (SharedCode* code : {&shifted.init, &shifted.step, &shifted.observe}) {
    *code = std::make_shared<ShiftedCode>(*code, first);
  }
  return bind_particle_filter(request, shifted);
}

}  // namespace reckon::bind
