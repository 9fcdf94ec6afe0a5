// Makes a function callable from R: after `RECKON_ROUTINE(name);`, R has `.Call(C_name, ...)`.
// Rcpp converts the arguments, the result and any exception. Its attributes would do the same, but
// they do not look into folders.
#ifndef RECKON_BIND_ROUTINE_H
#define RECKON_BIND_ROUTINE_H

#include <Rcpp.h>

#include <type_traits>
#include <vector>

namespace reckon::bind {

template <class>
using Sexp = SEXP;

template <auto Function>
struct Routine;

template <class Result, class... Arguments, Result (*Function)(Arguments...)>
struct Routine<Function> {
  static constexpr int kArity = sizeof...(Arguments);

  static SEXP call(Sexp<Arguments>... arguments) {
    BEGIN_RCPP
    return Rcpp::wrap(Function(Rcpp::as<std::decay_t<Arguments>>(arguments)...));
    END_RCPP
  }
};

inline std::vector<R_CallMethodDef>& routines() {
  static std::vector<R_CallMethodDef> registered;
  return registered;
}

template <auto Function>
bool register_routine(const char* name) {
  // By way of the one function type that may be cast to any other without a warning.
  const auto address = reinterpret_cast<void (*)()>(&Routine<Function>::call);
  routines().push_back({name, reinterpret_cast<DL_FUNC>(address), Routine<Function>::kArity});
  return true;
}

#define RECKON_ROUTINE(name) \
  [[maybe_unused]] const bool name##_registered = reckon::bind::register_routine<name>(#name)

}  // namespace reckon::bind

#endif
