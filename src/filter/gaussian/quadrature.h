// Rules for expectations under a standard normal distribution.
#ifndef RECKON_FILTER_GAUSSIAN_QUADRATURE_H
#define RECKON_FILTER_GAUSSIAN_QUADRATURE_H

#include "filter/gaussian/belief.h"

namespace reckon {

struct Rule {
  Eigen::MatrixXd points;  // a row for each
  Vector weights;
};

// Two points on each axis and the centre, exact to degree 3, with no negative weight. Up to three
// dimensions these are the sigma points of Julier and Uhlmann (1997), and past that the cubature
// points of Arasaratnam and Haykin (2009).
Rule sigma_rule(int dimensions);

// The most exact rule that is affordable: a Gauss-Hermite product of about a thousand points up to
// 6 dimensions, 2 d^2 + 1 points exact to degree 5 up to 30, and sigma_rule() beyond.
Rule accurate_rule(int dimensions);

}  // namespace reckon

#endif
