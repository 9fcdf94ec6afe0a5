#ifndef RECKON_CORE_CONSTANTS_H
#define RECKON_CORE_CONSTANTS_H

#include <cmath>
#include <limits>

namespace reckon {

inline constexpr double kInf = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kPi = 3.14159265358979323846;
inline constexpr double kLogRootTwoPi = 0.91893853320467274178;

inline double wrap_angle(double x) { return std::remainder(x, 2 * kPi); }

}  // namespace reckon

#endif
