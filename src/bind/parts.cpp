// The parts of particle methods. R's method table names some of them, each with its settings.
#include <array>
#include <string>
#include <utility>

#include "bind/filter.h"
#include "filter/particle/auxiliary.h"
#include "filter/particle/block_sampling.h"
#include "filter/particle/quasi.h"
#include "filter/particle/rejuvenation.h"
#include "filter/particle/twist.h"

namespace reckon::bind {

namespace {

constexpr const char* kBlockNames[] = {"init", "step", "observe"};

AddPart read_quasi(const Rcpp::List& settings, const ModelCode& model) {
  std::vector<int> columns;
  for (const KernelAxis& axis : as_axes(field(settings, "order"), model.carried)) {
    columns.push_back(axis.column);
  }
  return [columns](Assembly& assembly) {
    Quasi& quasi = assembly.make<Quasi>(assembly.setting, columns);
    assembly.resampling.ordering = &quasi;
    assembly.loop.noise = &quasi;
  };
}

struct TwistCode {
  int noises = 0;
  bool linear = false;
  SharedCode value;
  SharedCode slopes;
};

struct GuideCode {
  std::vector<int> sites;
  SharedCode improve;
  SharedCode predict;
  SharedCode propose;
};

std::vector<TwistCode> as_twist_code(SEXP blocks) {
  std::vector<TwistCode> twist;
  if (Rf_isNull(blocks)) return twist;
  for (const char* name : kBlockNames) {
    const Rcpp::List block(field(blocks, name));
    twist.push_back({count(field(block, "noises")), is_set(block, "linear"),
                     as_code(field(block, "value")), as_code(field(block, "slopes"))});
    ensure(twist.back().value && twist.back().slopes, "a twist lacks a stage");
  }
  return twist;
}

GuideAims& add_aims(const std::vector<TwistCode>& twist, Assembly& assembly) {
  if (twist.empty()) return assembly.make<RowAims>(assembly.setting.schedule);
  Model& model = assembly.setting.model;
  std::array<TwistStages, 3> stages;
  for (std::size_t block = 0; block < stages.size(); ++block) {
    const TwistCode& code = twist[block];
    stages[block] = {code.noises, code.linear, &model.load(code.value), &model.load(code.slopes)};
  }
  assembly.loop.twisted = true;
  assembly.resampling.twisted = true;
  return assembly.keep(make_twist(assembly.setting, stages));
}

// It aims at the next row, or with a `twist` at all the rows to come.
AddPart read_guide(const Rcpp::List& settings, const ModelCode& /*model*/) {
  std::array<GuideCode, 2> guide;
  for (std::size_t block = 0; block < guide.size(); ++block) {
    const Rcpp::List own(field(settings, kBlockNames[block]));
    guide[block] = {Rcpp::as<std::vector<int>>(field(own, "sites")), as_code(field(own, "improve")),
                    as_code(field(own, "predict")), as_code(field(own, "propose"))};
  }
  const std::vector<TwistCode> twist = as_twist_code(field(settings, "twist"));
  return [guide, twist](Assembly& assembly) {
    Model& model = assembly.setting.model;
    std::array<GuideStages, 2> stages;
    for (std::size_t block = 0; block < stages.size(); ++block) {
      const GuideCode& code = guide[block];
      stages[block] = {code.sites, model.load_any(code.improve), model.load_any(code.predict),
                       model.load_any(code.propose)};
    }
    GuideAims& aims = add_aims(twist, assembly);
    assembly.guide = &assembly.make<Guide>(assembly.setting, stages, aims, assembly.loop.noise);
    assembly.loop.proposal = assembly.guide;
    assembly.loop.noise = assembly.guide;
  };
}

AddPart read_auxiliary_weights(const Rcpp::List& settings, const ModelCode& /*model*/) {
  const bool guide_predicts = is_set(settings, "guide_predicts");
  const auto defence = Rcpp::as<double>(field(settings, "defence"));
  return [guide_predicts, defence](Assembly& assembly) {
    Guide* predictor = guide_predicts ? assembly.guide : nullptr;
    const bool twisted = assembly.loop.twisted;
    ensure(predictor != nullptr || !twisted, "a twist needs a guide");
    assembly.resampling.lookahead =
        &assembly.make<AuxiliaryWeights>(assembly.setting, predictor, twisted, defence);
  };
}

Refresh as_refresh(const std::string& name) {
  if (name == "smooth") return Refresh::smooth;
  if (name == "partial") return Refresh::partial;
  if (name == "augment") return Refresh::augment;
  ensure(name == "roughen", "no such refresh");
  return Refresh::roughen;
}

AddPart read_kernel(const Rcpp::List& settings, const ModelCode& model) {
  const Refresh kind = as_refresh(Rcpp::as<std::string>(field(settings, "kind")));
  const std::vector<KernelAxis> axes = as_axes(field(settings, "axes"), model.carried);
  return [kind, axes](Assembly& assembly) {
    assembly.resampling.refresher = &assembly.make<KernelRefresher>(assembly.setting, kind, axes);
  };
}

AddPart read_rejuvenation(const Rcpp::List& settings, const ModelCode& model) {
  RejuvenationOptions wanted;
  wanted.chains = is_set(settings, "chains");
  wanted.kernel_chains = is_set(settings, "kernel_chains");
  wanted.rescue = is_set(settings, "rescue");
  wanted.moves = is_set(settings, "moves");
  wanted.whole_history = is_set(settings, "whole_history");
  wanted.wanted_share = Rcpp::as<double>(field(settings, "wanted_share"));
  const std::vector<KernelAxis> axes = as_axes(field(settings, "axes"), model.carried);
  return [wanted, axes](Assembly& assembly) {
    RejuvenationOptions options = wanted;
    options.threshold = assembly.resampling.threshold;
    options.scheme = assembly.resampling.scheme;
    auto& part =
        assembly.make<MetropolisRejuvenation>(assembly.setting, options, axes, assembly.loop.noise);
    assembly.loop.rejuvenation = &part;
    if (!options.moves) return;
    // Moves record the noise, and do their own resampling.
    assembly.loop.noise = &part;
    assembly.resampling.threshold = 0;
  };
}

// Its settings are those of the twisted filter that takes a block again.
AddPart read_block_sampling(const Rcpp::List& settings, const ModelCode& model) {
  return [twisted = as_particle_method(settings, model)](Assembly& assembly) {
    assembly.loop.rejuvenation = &assembly.make<BlockSampling>(assembly.setting, twisted);
  };
}

struct PartRow {
  const char* name;
  AddPart (*read)(const Rcpp::List& settings, const ModelCode& model);
};

// In the order in which they are added, as a part may draw its noise from one above it.
constexpr PartRow kParts[] = {{"quasi", read_quasi},
                              {"guide", read_guide},
                              {"auxiliary_weights", read_auxiliary_weights},
                              {"kernel", read_kernel},
                              {"rejuvenation", read_rejuvenation},
                              {"block_sampling", read_block_sampling}};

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

ParticleMethod as_particle_method(const Rcpp::List& request, const ModelCode& model) {
  ParticleMethod method;
  method.resampling.scheme = as_scheme(field(request, "resample"));
  method.resampling.threshold = Rcpp::as<double>(field(request, "threshold"));
  method.follows_families = is_set(request, "follows_families");
  method.has_static_states = is_set(request, "has_static_states");
  method.forgiving = is_set(request, "forgiving");
  method.allow_nan = method.forgiving;
  const Rcpp::List parts(field(request, "parts"));
  for (const PartRow& row : kParts) {
    SEXP settings = field(parts, row.name);
    if (!Rf_isNull(settings)) method.parts.push_back(row.read(settings, model));
  }
  ensure(static_cast<R_xlen_t>(method.parts.size()) == parts.size(), "no such part");
  return method;
}

}  // namespace reckon::bind
