// Statistics of points and of their log weights. A log weight is finite or -Inf.
#ifndef RECKON_INFER_STATISTICS_H
#define RECKON_INFER_STATISTICS_H

#include <vector>

#include "infer/target.h"

namespace reckon {

// The number of log weights above -Inf.
int count_possible(const Vector& log_weights);
double log_mean_weight(const Vector& log_weights);
Vector normalised_weights(const Vector& log_weights);
// 0 if no weight is positive.
double effective_sample_size(const Vector& log_weights);
// The log of the sum of the exponentials of each row.
Vector log_row_sums(const Eigen::MatrixXd& logs);

// The largest power, up to `most`, for which `log_weights + power * increments` has the wanted
// effective sample size. It is always positive.
double tempering_power(const Vector& log_weights, const Vector& increments, double wanted,
                       double most);
// Log weights raised to the largest power, up to 1, that leaves the wanted effective sample size.
Vector flattened(const Vector& log_weights, double wanted);

// What the weights add to the sum of the squared shares of the families, which is their part in the
// evidence's relative variance (Chan and Lai 2013). The members of a family are neighbours.
double family_concentration(const Vector& log_weights, const std::vector<int>& families);

double median_of(Vector values);
// Each column's median absolute deviation, scaled to estimate a normal's standard deviation.
Vector robust_spreads(const PointSet& points);
// The sums of the products of each pair of columns.
Matrix cross_products(const PointSet& points);
// The positions of the values, from the largest to the smallest.
std::vector<int> decreasing_order(const Vector& values);

template <class Rows>
Rows select_rows(const Rows& from, const std::vector<int>& rows) {
  Rows selected(rows.size(), from.cols());
  for (Index column = 0; column < from.cols(); ++column) {
    for (Index i = 0; i < selected.rows(); ++i) selected(i, column) = from(rows[i], column);
  }
  return selected;
}

}  // namespace reckon

#endif
