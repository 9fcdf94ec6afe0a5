#include "bind/convert.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>
#include <vector>

namespace reckon::bind {
SEXP field(const Rcpp::List& list, const char* name) {
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  for (R_xlen_t i = 0; i < Rf_xlength(names); ++i) {
    if (std::strcmp(CHAR(STRING_ELT(names, i)), name) == 0) return VECTOR_ELT(list, i);
  }
  return R_NilValue;
}

double whole(SEXP value, double lowest, double highest) {
  ensure(Rf_isNumeric(value) && Rf_xlength(value) == 1, "a count is not one number");
  const double number = Rf_asReal(value);
  ensure(number >= lowest && number <= highest && number == std::floor(number),
         "a count is out of range");
  return number;
}

bool flag(SEXP value) { return whole(value, 0, 1) != 0; }

bool is_set(const Rcpp::List& list, const char* name) {
  SEXP value = field(list, name);
  return !Rf_isNull(value) && flag(value);
}

const Kernels& as_kernels(SEXP path) {
  const Kernels* kernels = find_kernels(Rcpp::as<std::string>(path));
  if (kernels == nullptr) throw Malformed("this processor lacks that vector path");
  return *kernels;
}

Stream as_stream(const Rcpp::List& stream) {
  const auto seed = static_cast<std::int64_t>(whole(field(stream, "seed"), -0x1p53, 0x1p53));
  Stream result = Stream{}.branch(static_cast<std::uint64_t>(seed));
  for (const auto& label : Rcpp::as<std::vector<std::string>>(field(stream, "labels"))) {
    result = result.branch(label);
  }
  return result;
}

StepInputs as_step_inputs(SEXP matrix) {
  ensure(Rf_isReal(matrix) && Rf_isMatrix(matrix), "times and inputs are not a numeric matrix");
  return {REAL(matrix), Rf_nrows(matrix), Rf_ncols(matrix)};
}

Table as_table(SEXP matrix, int columns) {
  ensure(Rf_isReal(matrix) && Rf_isMatrix(matrix), "the particles are not a numeric matrix");
  const int rows = Rf_nrows(matrix);
  Table table(rows, columns);
  for (R_xlen_t j = 0; j < std::min(columns, Rf_ncols(matrix)); ++j) {
    std::copy_n(REAL(matrix) + j * rows, rows, table[j]);
  }
  return table;
}

Rcpp::NumericMatrix wrap_columns(Columns values, int rows, int columns) {
  Rcpp::NumericMatrix matrix = Rcpp::no_init(rows, columns);
  for (R_xlen_t j = 0; j < columns; ++j) std::copy_n(values[j], rows, matrix.begin() + j * rows);
  return matrix;
}

Schedule as_schedule(const Rcpp::List& schedule) {
  SEXP steps = field(schedule, "steps_per_time");
  SEXP rows = field(schedule, "rows_per_time");
  SEXP skipped = field(schedule, "skipped");
  Schedule result;
  result.start = as_step_inputs(field(schedule, "start"));
  result.steps = as_step_inputs(field(schedule, "steps"));
  result.rows = as_step_inputs(field(schedule, "rows"));
  ensure(TYPEOF(steps) == INTSXP && TYPEOF(rows) == INTSXP && Rf_length(steps) == Rf_length(rows),
         "the schedule's times do not match");
  ensure(TYPEOF(skipped) == LGLSXP && Rf_length(skipped) == result.rows.count,
         "the schedule's rows do not match");
  result.times = Rf_length(steps);
  result.steps_per_time = INTEGER(steps);
  result.rows_per_time = INTEGER(rows);
  result.skipped = LOGICAL(skipped);
  SEXP data = field(schedule, "data");
  if (!Rf_isNull(data)) {
    result.data = as_step_inputs(data);
    ensure(result.data.count == result.rows.count, "the data do not match the rows");
  }
  return result;
}

Scheme as_scheme(SEXP value) {
  const auto name = Rcpp::as<std::string>(value);
  if (name == "systematic") return Scheme::systematic;
  if (name == "stratified") return Scheme::stratified;
  if (name == "residual") return Scheme::residual;
  ensure(name == "multinomial", "no such resampling scheme");
  return Scheme::multinomial;
}

std::vector<Variable> as_variables(SEXP variables, int columns) {
  if (Rf_isNull(variables)) return {};
  const Rcpp::IntegerVector column(field(variables, "column"));
  const Rcpp::IntegerVector level(field(variables, "level"));
  const Rcpp::LogicalVector angle(field(variables, "angle"));
  ensure(level.size() == column.size() && angle.size() == column.size(), "ragged variables");
  std::vector<Variable> result;
  for (R_xlen_t i = 0; i < column.size(); ++i) {
    ensure(column[i] >= 0 && column[i] < columns, "no such column");
    result.push_back({column[i], level[i], angle[i] == TRUE});
  }
  if (Rf_isNull(field(variables, "moments"))) return result;
  const Rcpp::IntegerMatrix moments(field(variables, "moments"));
  ensure(moments.nrow() == column.size() && moments.ncol() == 2, "ragged variables");
  for (int i = 0; i < moments.nrow(); ++i) {
    if (moments(i, 0) < 0) continue;
    ensure(moments(i, 0) < columns && moments(i, 1) >= 0 && moments(i, 1) < columns,
           "no such column");
    result[i].mean_column = moments(i, 0);
    result[i].variance_column = moments(i, 1);
  }
  return result;
}

double as_level(const Rcpp::List& request) {
  const auto level = Rcpp::as<double>(field(request, "level"));
  ensure(level > 0 && level < 1, "the level is out of range");
  return level;
}

void poll(SEXP progress, double done) {
  // Unwinding lets R's own interrupt or time limit go on its way once the threads are joined.
  Rcpp::unwindProtect([]() -> SEXP {
    R_CheckUserInterrupt();
    return R_NilValue;
  });
  if (Rf_isFunction(progress)) {
    const Rcpp::Function report(progress);
    report(done);
  }
}

}  // namespace reckon::bind
