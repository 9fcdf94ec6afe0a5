// Minimises a quadratic along a path of linear links, in time linear in its length. This is the
// Riccati recursion, which factorises the block-tridiagonal Hessian of the states and holds too
// where the noise is singular (Dunn and Bertsekas 1989).
//
// The quadratic is half of z'z, plus each record's gradient and Hessian in u.
#ifndef RECKON_INFER_SCORE_RICCATI_H
#define RECKON_INFER_SCORE_RICCATI_H

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/constants.h"
#include "infer/score/path.h"

namespace reckon {

struct Factorisation {
  double log_determinant = 0;  // of the Hessian in all the noise
  bool is_definite = true;     // if not, the factors are incomplete
};

// `Scalar` is for one state and one noise, whose loops the compiler then unrolls.
template <bool Scalar>
class Riccati {
 public:
  explicit Riccati(Path& path) : path_(path) {
    const auto size = static_cast<std::size_t>(path.layout().size);
    whole_.resize(size * size + 1);
    product_.resize(size * size + 1);
    vector_.resize(2 * size + 1);
  }

  RecordLayout layout() const { return Scalar ? RecordLayout(1, 1) : path_.layout(); }
  int noises(int link) const { return Scalar ? 1 : path_.noises(link); }

  // Writes each record's cost Hessian, gain and noise covariance.
  Factorisation factorise() {
    const RecordLayout at = layout();
    Factorisation result;
    double determinant = 1;
    for (int link = path_.links(); link >= 0; --link) {
      double* record = path_.record(link);
      const int size = at.states + noises(link);
      double scalar_whole[4];
      double* whole = Scalar ? scalar_whole : whole_.data();
      add_future_hessian(record, size, whole);
      for (int pivot = size - 1; pivot >= at.states; --pivot) {
        const double diagonal = whole[pivot * at.size + pivot];
        if (!(diagonal > kLeastPivot)) return {kNaN, false};
        determinant *= diagonal;
        sweep(whole, size, pivot);
        if (determinant < kLargeProduct && determinant > 1 / kLargeProduct) continue;
        result.log_determinant += std::log(determinant);
        determinant = 1;
      }
      keep_factors(whole, size, record);
    }
    result.log_determinant += std::log(determinant);
    return result;
  }

  // Leaves out the negative pivots of each record's own Hessian, after which the whole is definite.
  void make_convex() {
    const RecordLayout at = layout();
    for (int link = 0; link <= path_.links(); ++link) {
      double* hessian = path_.record(link) + at.hessian;
      const int size = at.states + noises(link);
      double* rest = whole_.data();
      std::copy_n(hessian, at.size * at.size, rest);
      std::fill_n(hessian, at.size * at.size, 0.0);
      for (int pivot = 0; pivot < size; ++pivot) {
        const double diagonal = rest[pivot * at.size + pivot];
        // What is left of a diagonal that earlier pivots have taken is rounding.
        if (!(diagonal > kRounding * hessian[pivot * at.size + pivot])) continue;
        for (int i = size - 1; i >= pivot; --i) {
          const double factor = rest[i * at.size + pivot] / diagonal;
          for (int j = pivot; j <= i; ++j) {
            const double part = factor * rest[j * at.size + pivot];
            hessian[i * at.size + j] += part;
            if (j > pivot) rest[i * at.size + j] -= part;
          }
        }
      }
    }
  }

  // Writes each record's cost gradient and shift, and gives twice the fall of the quadratic. With
  // `about_point` the quadratic is in the change from each record's u, and has no defects.
  double solve(bool about_point) {
    const RecordLayout at = layout();
    double decrement = 0;
    for (int link = path_.links(); link >= 0; --link) {
      double* record = path_.record(link);
      const double* next = record + at.width;
      const int count = noises(link);
      double scalar_slopes[2];
      double* slopes = Scalar ? scalar_slopes : vector_.data();
      double* noise_slopes = slopes + at.states;
      for (int i = 0; i < at.states + count; ++i) slopes[i] = record[at.gradient + i];
      for (int i = 0; i < count && about_point; ++i) {
        noise_slopes[i] += record[at.point + at.states + i];
      }
      for (int a = 0; a < at.states; ++a) {
        double pull = next[at.cost_gradient + a];
        if (!about_point) pull += dot(next + at.cost_hessian + a * at.states, record + at.defect);
        const double* row = record + at.jacobian + a * at.size;
        for (int i = 0; i < at.states + count; ++i) slopes[i] += pull * row[i];
      }
      for (int i = 0; i < count; ++i) {
        const double shift =
            -dot(record + at.noise_covariance + i * at.noises, noise_slopes, count);
        record[at.shift + i] = shift;
        decrement -= shift * noise_slopes[i];
        const double* gain = record + at.gain + i * at.states;
        for (int a = 0; a < at.states; ++a) slopes[a] += gain[a] * noise_slopes[i];
      }
      for (int a = 0; a < at.states; ++a) record[at.cost_gradient + a] = slopes[a];
    }
    return decrement;
  }

  // After a solve with defects: writes each record's change and costate change.
  void follow_solution() {
    const RecordLayout at = layout();
    for (int link = 0; link <= path_.links(); ++link) {
      double* record = path_.record(link);
      double* next = record + at.width;
      double* change = record + at.change;
      const int count = noises(link);
      for (int i = 0; i < count; ++i) {
        change[at.states + i] =
            record[at.shift + i] + dot(record + at.gain + i * at.states, change);
      }
      for (int a = 0; a < at.states; ++a) {
        const double* row = record + at.jacobian + a * at.size;
        next[at.change + a] = record[at.defect + a] + dot(row, change, at.states + count);
      }
      write_costate(next, next + at.change, record + at.costate_change);
    }
  }

  // The gradient of the least cost from a record on, once its states have changed.
  void write_costate(const double* record, const double* change, double* costate) const {
    const RecordLayout at = layout();
    for (int a = 0; a < at.states; ++a) {
      const double* row = record + at.cost_hessian + a * at.states;
      costate[a] = record[at.cost_gradient + a] + dot(row, change);
    }
  }

  // Writes each record's covariance and Jacobian weights, from the first link on.
  void propagate_covariance() {
    const RecordLayout at = layout();
    for (int link = 0; link <= path_.links(); ++link) {
      double* record = path_.record(link);
      double* next = record + at.width;
      const int size = at.states + noises(link);
      add_noise_covariance(record, noises(link));
      double* moved = product_.data();  // the Jacobian times the covariance
      multiply(record + at.jacobian, at.size, size, record + at.covariance, size, moved);
      for (int a = 0; a < at.states; ++a) {
        for (int b = 0; b <= a; ++b) {
          const double value = dot(record + at.jacobian + a * at.size, moved + b * at.size, size);
          next[at.covariance + a * at.size + b] = next[at.covariance + b * at.size + a] = value;
        }
      }
      multiply(next + at.cost_hessian, at.states, at.states, moved, size,
               record + at.jacobian_weights);
    }
  }

  static double dot(const double* a, const double* b, int count) {
    double sum = 0;
    for (int i = 0; i < count; ++i) sum += a[i] * b[i];
    return sum;
  }

  // Over the states.
  double dot(const double* a, const double* b) const { return dot(a, b, layout().states); }

 private:
  // The prior gives a pivot 1, so a much smaller one is all but singular.
  static constexpr double kLeastPivot = 1e-6;
  static constexpr double kRounding = 1e-9;
  static constexpr double kLargeProduct = 1e100;

  // `left` has a row for each state, `stride` apart, and `inner` columns. The rows of `right` and
  // `out` are as far apart as u is long.
  void multiply(const double* left, int stride, int inner, const double* right, int columns,
                double* out) const {
    const RecordLayout at = layout();
    for (int a = 0; a < at.states; ++a) {
      double* row = out + a * at.size;
      for (int j = 0; j < columns; ++j) row[j] = 0;
      for (int k = 0; k < inner; ++k) {
        const double factor = left[a * stride + k];
        if (!Scalar && factor == 0) continue;
        for (int j = 0; j < columns; ++j) row[j] += factor * right[k * at.size + j];
      }
    }
  }

  // The Hessian in u of the cost from this link on: its own, the prior's and the next link's.
  void add_future_hessian(const double* record, int size, double* whole) {
    const RecordLayout at = layout();
    const double* jacobian = record + at.jacobian;
    double scalar_pulled[2];
    double* pulled = Scalar ? scalar_pulled : product_.data();
    multiply(record + at.width + at.cost_hessian, at.states, at.states, jacobian, size, pulled);
    for (int i = 0; i < size; ++i) {
      double* row = whole + i * at.size;
      for (int j = 0; j <= i; ++j) row[j] = record[at.hessian + i * at.size + j];
      if (i >= at.states) row[i] += 1;
      for (int a = 0; a < at.states; ++a) {
        const double slope = jacobian[a * at.size + i];
        if (!Scalar && slope == 0) continue;
        for (int j = 0; j <= i; ++j) row[j] += slope * pulled[a * at.size + j];
      }
      for (int j = 0; j < i; ++j) whole[j * at.size + i] = row[j];
    }
  }

  // The symmetric sweep operator. Once every noise is swept, their block is minus their covariance,
  // their rows are minus the gain, and the states' block is its Schur complement.
  void sweep(double* whole, int size, int pivot) const {
    const RecordLayout at = layout();
    double* pivot_row = whole + pivot * at.size;
    const double inverse = 1 / pivot_row[pivot];
    for (int i = 0; i < size; ++i) {
      if (i == pivot) continue;
      double* row = whole + i * at.size;
      const double factor = row[pivot] * inverse;
      for (int j = 0; j < size; ++j) row[j] -= factor * pivot_row[j];
      row[pivot] = factor;
    }
    for (int j = 0; j < size; ++j) pivot_row[j] *= inverse;
    pivot_row[pivot] = -inverse;
  }

  void keep_factors(const double* whole, int size, double* record) const {
    const RecordLayout at = layout();
    for (int a = 0; a < at.states; ++a) {
      for (int b = 0; b < at.states; ++b) {
        const double value = whole[std::max(a, b) * at.size + std::min(a, b)];
        record[at.cost_hessian + a * at.states + b] = value;
      }
    }
    for (int i = 0; i < size - at.states; ++i) {
      const double* row = whole + (at.states + i) * at.size;
      for (int a = 0; a < at.states; ++a) record[at.gain + i * at.states + a] = -row[a];
      for (int j = 0; j < size - at.states; ++j) {
        record[at.noise_covariance + i * at.noises + j] = -row[at.states + j];
      }
    }
  }

  // Completes the covariance of u, whose block for the states is known.
  void add_noise_covariance(double* record, int count) const {
    const RecordLayout at = layout();
    double* covariance = record + at.covariance;
    for (int i = 0; i < count; ++i) {
      const int own = at.states + i;
      double* row = covariance + own * at.size;
      for (int a = 0; a < at.states; ++a) {
        row[a] = dot(record + at.gain + i * at.states, covariance + a * at.size);
        covariance[a * at.size + own] = row[a];
      }
      for (int j = 0; j <= i; ++j) {
        const double given_states = record[at.noise_covariance + i * at.noises + j];
        row[at.states + j] = given_states + dot(row, record + at.gain + j * at.states);
        covariance[(at.states + j) * at.size + own] = row[at.states + j];
      }
    }
  }

  Path& path_;
  std::vector<double> whole_;
  std::vector<double> product_;
  std::vector<double> vector_;
};

}  // namespace reckon

#endif
