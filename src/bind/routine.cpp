#include "bind/routine.h"

RcppExport void R_init_reckon(DllInfo* library) {
  std::vector<R_CallMethodDef> table = reckon::bind::routines();
  table.push_back({nullptr, nullptr, 0});
  R_registerRoutines(library, nullptr, table.data(), nullptr, nullptr);
  R_useDynamicSymbols(library, FALSE);
}
