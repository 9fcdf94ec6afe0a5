// Rcpp puts this at the top of RcppExports.cpp, which reads Eigen too.
#ifndef RECKON_TYPES_H
#define RECKON_TYPES_H

#include "gaussian/eigen.h"

#endif
