// The Kalman filter on the covariance itself, several times as fast as on its square root.
//
// It loses as many digits as a variance changes by, so it takes only the times at which that is
// few, and leaves the others to the square-root form. The blocks must be linear, and `observe` must
// write nothing but the data.
#ifndef RECKON_FILTER_GAUSSIAN_COVARIANCE_FORM_H
#define RECKON_FILTER_GAUSSIAN_COVARIANCE_FORM_H

#include <optional>
#include <vector>

#include "filter/gaussian/recursion.h"

namespace reckon {

class CovarianceForm {
 public:
  // The recursion lends its linear blocks, and must outlive this.
  explicit CovarianceForm(GaussianRecursion& recursion);

  // Begins a series, perhaps at other parameters.
  void restart() { observe_.version = -1; }
  // Takes over a belief's states, unless squaring its factor would lose digits.
  bool load(const Belief& belief);
  // Goes on from what covariance() gave.
  void restore(const Belief& belief, const Matrix& covariance);
  // Takes one time, and gives its log density. If it cannot, it gives nothing and stays as it was.
  std::optional<double> take_time(const Schedule& schedule, Position from, Extent extent);

  Matrix covariance() const { return covariance_.leftCols(size_); }
  // As a belief over all the columns.
  Belief belief() const;
  // The same with only its means and sds: the factor is one column.
  const Belief& marginals();

 private:
  struct Term {
    Index column;
    double slope;
  };
  using SparseRow = std::vector<Term>;

  struct LinearBlock {
    Lineariser& lineariser;
    int version = -1;
    std::vector<SparseRow> slopes{};
    Matrix noise{};               // its covariance
    bool has_own_noises = false;  // that is diagonal and positive

    // Gives whether the slopes and noise are as they were.
    bool prepare(const double* step_inputs);
    void read_slopes();
    double mean(Index output, const Vector& states) const;
  };

  static void multiply(const SparseRow& row, const Matrix& matrix, Index width, double* out);
  std::optional<double> take_scalar_time(const Schedule& schedule, Position from, Extent extent);
  bool gains_still_hold(const double* step, const double* row, const double* data);
  bool predict_covariance();
  void predict_mean();
  bool find_gains(const double* data);
  double correct_mean(const double* data);
  bool has_converged() const;

  LinearBlock step_;
  LinearBlock observe_;
  Index size_;
  int observed_;
  Vector mean_;
  Vector mean_before_;
  Vector next_mean_;
  // These are padded on the right with zeros.
  Matrix covariance_;
  Matrix covariance_before_;
  Matrix product_;
  Matrix transposed_;
  Matrix gains_;        // for each datum, the states' covariances with its standardised innovation
  Vector inverse_sds_;  // of the innovations; NaN where the datum is missing
  double log_normaliser_ = 0;
  bool converged_ = false;
  Belief marginals_;
};

}  // namespace reckon

#endif
