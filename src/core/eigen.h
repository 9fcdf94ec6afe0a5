// Eigen, as a system header: GCC otherwise prints hundreds of warnings about its vector types.
#ifndef RECKON_CORE_EIGEN_H
#define RECKON_CORE_EIGEN_H

#pragma GCC system_header

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <Eigen/Eigenvalues>

#endif
