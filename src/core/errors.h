#ifndef RECKON_CORE_ERRORS_H
#define RECKON_CORE_ERRORS_H

#include <stdexcept>

namespace reckon {

// A graph, plan or saved state that the engine will not run.
class Malformed : public std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

inline void ensure(bool holds, const char* otherwise) {
  if (!holds) throw Malformed(otherwise);
}

}  // namespace reckon

#endif
