#include "bind/method.h"

#include <string>
#include <utility>

#include "filter/particle/twist.h"

namespace reckon::bind {
namespace {

constexpr const char* kBlocks[] = {"init", "step", "observe"};

bool is_set(const Rcpp::List& list, const char* name) {
  return !Rf_isNull(field(list, name)) && flag(field(list, name));
}

Refresh as_refresh(const std::string& name) {
  if (name == "smooth") return Refresh::smooth;
  if (name == "partial") return Refresh::partial;
  if (name == "augment") return Refresh::augment;
  ensure(name == "roughen", "no such refresh");
  return Refresh::roughen;
}

}  // namespace

std::vector<KernelAxis> as_axes(const Rcpp::List& axes, int columns) {
  const Rcpp::IntegerVector column(field(axes, "column"));
  const Rcpp::NumericVector lower(field(axes, "lower"));
  const Rcpp::NumericVector upper(field(axes, "upper"));
  const Rcpp::LogicalVector angle(field(axes, "angle"));
  const Rcpp::LogicalVector constant(field(axes, "constant"));
  for (const R_xlen_t size : {lower.size(), upper.size(), angle.size(), constant.size()}) {
    ensure(size == column.size(), "ragged variables");
  }
  std::vector<KernelAxis> result;
  for (R_xlen_t i = 0; i < column.size(); ++i) {
    ensure(column[i] >= 0 && column[i] < columns, "no such column");
    result.push_back({column[i], {lower[i], upper[i]}, angle[i] == TRUE, constant[i] == TRUE});
  }
  return result;
}

Method::Method(Run& run, Team& team)
    : run_(run), setting_{run.system, run.schedule, run.size, run.kernels, team} {
  if (Rf_isNull(field(run.request, "parts"))) return;
  const Rcpp::List parts(field(run.request, "parts"));
  LoopOptions& options = run.options;
  if (is_set(parts, "quasi")) {
    std::vector<int> columns;
    for (const KernelAxis& axis : as_axes(field(parts, "order"), run.system.carried)) {
      columns.push_back(axis.column);
    }
    options.ordering = &quasi_.emplace(setting_, std::move(columns));
    options.innovations = &*quasi_;
  }
  if (!Rf_isNull(field(parts, "guide"))) add_guide(parts);
  if (!Rf_isNull(field(parts, "defence"))) {
    Guide* predictor = is_set(parts, "guide_predicts") && guide_ ? &*guide_ : nullptr;
    ensure(predictor != nullptr || !options.twisted, "a twist needs a guide");
    options.lookahead = &foresight_.emplace(setting_, predictor, options.twisted,
                                            Rcpp::as<double>(field(parts, "defence")));
  }
  add_refresh(parts);
}

std::unique_ptr<Stage> Method::optional_stage(const Rcpp::List& list, const char* name) {
  if (Rf_isNull(field(list, name))) return nullptr;
  return as_stage(field(list, name), field(field(run_.request, "system"), "parameters"),
                  run_.kernels);
}

void Method::add_guide(const Rcpp::List& parts) {
  run_.options.twisted = !Rf_isNull(field(parts, "twist"));
  if (run_.options.twisted) {
    std::array<TwistStages, 3> stages;
    for (int block = 0; block < 3; ++block) {
      const Rcpp::List own(field(field(parts, "twist"), kBlocks[block]));
      stages[block] = {count(field(own, "innovations")), is_set(own, "linear"),
                       optional_stage(own, "value"), optional_stage(own, "slopes")};
      ensure(stages[block].value && stages[block].slopes, "a twist lacks a stage");
    }
    targets_ = make_twist(setting_, std::move(stages), run_.angles(run_.system.columns));
  } else {
    targets_ = std::make_unique<RowAims>(run_.schedule);
  }
  std::array<GuideStages, 2> stages;
  for (int block = 0; block < 2; ++block) {
    const Rcpp::List own(field(field(parts, "guide"), kBlocks[block]));
    stages[block] = {Rcpp::as<std::vector<int>>(field(own, "sites")),
                     optional_stage(own, "improve"), optional_stage(own, "predict"),
                     optional_stage(own, "propose")};
  }
  run_.options.proposal =
      &guide_.emplace(setting_, std::move(stages), *targets_, run_.options.innovations);
  run_.options.innovations = &*guide_;
}

void Method::add_refresh(const Rcpp::List& parts) {
  LoopOptions& options = run_.options;
  const auto axes = [&](const char* name) {
    return as_axes(field(parts, name), run_.system.carried);
  };
  if (!Rf_isNull(field(parts, "kernel"))) {
    options.refresher = &refresher_.emplace(
        setting_, as_refresh(Rcpp::as<std::string>(field(parts, "kernel"))), axes("refreshed"));
  }
  const RejuvenationOptions rejuvenation{
      is_set(parts, "chains"),
      is_set(parts, "kernel_chains"),
      is_set(parts, "rescue"),
      is_set(parts, "moves"),
      is_set(parts, "whole_history"),
      Rf_isNull(field(parts, "wanted_share")) ? 0 : Rcpp::as<double>(field(parts, "wanted_share")),
      options.threshold,
      options.scheme};
  if (!rejuvenation.chains && !rejuvenation.rescue && !rejuvenation.moves) return;
  options.rejuvenation =
      &rejuvenation_.emplace(setting_, rejuvenation, axes("axes"), options.innovations);
  if (!rejuvenation.moves) return;
  options.innovations = &*rejuvenation_;
  options.threshold = 0;
}

}  // namespace reckon::bind
