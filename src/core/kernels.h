// The table of routines that exists once for each vector width.
#ifndef RECKON_CORE_KERNELS_H
#define RECKON_CORE_KERNELS_H

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "core/ops.h"
#include "core/stream.h"

namespace reckon {

inline constexpr int kLanes = 8;    // logical lanes, whatever the vector width
inline constexpr int kGroup = 16;   // arrays are padded to this, as normals come in pairs
inline constexpr int kBlock = 512;  // particles handled by one kernel call

// A value shared by all particles is stored kLanes times and has step 0; others have step kLanes.
struct Operand {
  const double* data;
  std::ptrdiff_t step;
};

struct Call {
  double* out;
  Operand in[kMaxOperands];
  int count;  // a multiple of kLanes, and of kGroup for random operations
  int tag;
  Stream stream;
  std::int64_t first;  // the index of the first particle
};

using OpKernel = void (*)(const Call&);

struct AccumulatorTerm;

// What a test gives over some particles. NaN counts as both.
struct Outcomes {
  bool some_true;
  bool some_false;
};

struct WeightSums {
  double sum;
  double squares;
};

// Where a block's cumulative weights fall on the scale of children.
struct ChildScale {
  double offset;
  double scale;
  std::int32_t first;
  std::int32_t last;
};

struct Lineages {
  int count;
  std::int64_t squared_sizes;
};

struct Binning {
  double lowest;
  double per_unit;
  int bins;
};

// Unless it says otherwise, a routine takes one block and `count` is a multiple of kGroup.
struct Kernels {
  OpKernel ops[kOpCount];

  // Runs the code of accumulator_code.h, on a multiple of kLanes.
  void (*accumulate)(const AccumulatorTerm* terms, int count);
  Outcomes (*survey)(const double* tests, int count);

  bool (*any_nan)(const double* x, int count);
  // out = increment + previous + shift, where `previous` may be null. Gives the largest, or NaN.
  double (*add_log_weights)(const double* increment, const double* previous, double shift,
                            double* out, int count);
  // Weights relative to `largest`, rounded so that sums within a block are exact, and their
  // running sums.
  WeightSums (*exponentiate)(const double* log_weights, double largest, double* weights,
                             double* cumulative, int count);
  // The number of children of each parent and all before it.
  void (*count_systematic)(const double* cumulative, ChildScale where, double uniform,
                           std::int32_t* ends, int count);
  void (*count_stratified)(const double* cumulative, ChildScale where, Stream stream,
                           std::int32_t* ends, int count);
  // Writes each child's parent, from `where.first` up to `where.last`. Any count.
  void (*fill_ancestors)(const std::int32_t* ends, ChildScale where, std::int32_t first_parent,
                         std::int32_t* ancestors, int count);
  // Writes the last child of each family that has any. `last` has each family's last parent, and
  // `previous` children come before the first family's. Any count.
  Lineages (*follow_families)(const std::int32_t* last, const std::int32_t* child_ends,
                              std::int32_t previous, std::int32_t* kept, int count);
  // `ancestors` never decreases, and `from` may be read kGroup past the last of them.
  void (*gather)(const double* from, const std::int32_t* ancestors, double* to, int count);
  // Weighted sums of x - centre and of its square, with the running sums of the first.
  WeightSums (*moments)(const double* x, const double* weights, double centre, double* cumulative,
                        int count);
  // Adds scale * weights, in fixed point, to the histogram, and notes each particle's bin.
  void (*histogram)(const double* x, const double* weights, double scale, Binning binning,
                    std::uint16_t* bins, std::uint64_t* mass, int count);
  // The positions whose bin is one of three; gives their number.
  int (*find_bins)(const std::uint16_t* bins, const std::uint16_t* wanted, std::int32_t* found,
                   int count);

  OpKernel op(Op which) const { return ops[static_cast<int>(which)]; }
};

// The kernels of "portable", "avx2" or "avx512"; null if this machine cannot run them.
const Kernels* find_kernels(std::string_view path);

// Adds the operations that are computed lane by lane. A path may then replace them.
void fill_scalar_ops(Kernels& table);

}  // namespace reckon

#endif
