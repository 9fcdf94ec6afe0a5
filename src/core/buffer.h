// Aligned storage for particles.
#ifndef RECKON_CORE_BUFFER_H
#define RECKON_CORE_BUFFER_H

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

#include "core/kernels.h"

namespace reckon {

constexpr int padded(int count) { return (count + kGroup - 1) / kGroup * kGroup; }
constexpr int block_count(int particles) { return (particles + kBlock - 1) / kBlock; }

// A run of consecutive particles.
struct Span {
  int first;
  int count;
};

constexpr Span block_span(int block, int particles) {
  return {block * kBlock, std::min(kBlock, particles - block * kBlock)};
}

// A zeroed array that starts on a cache line, with a group to spare at its end. calloc() leaves a
// large one untouched until the loops reach it, and those can be interrupted.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t size) : storage_(std::calloc(size + kGroup + kLine, sizeof(T))) {
    if (!storage_) throw std::bad_alloc();
    void* start = storage_.get();
    std::size_t bytes = kLine + sizeof(T);
    data_ = static_cast<T*>(std::align(kLine, sizeof(T), start, bytes));
  }

  T* data() const { return data_; }
  T& operator[](std::size_t i) const { return data_[i]; }

 private:
  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };

  static constexpr std::size_t kLine = 64;
  std::unique_ptr<void, Free> storage_;
  T* data_ = nullptr;
};

// One vector operation on padded arrays, or on an array and a number. `out` may be an operand.
inline void apply(const Kernels& kernels, Op op, double* out, const double* a, const double* b,
                  int count) {
  kernels.op(op)({out, {{a, kLanes}, {b, kLanes}}, padded(count), 0, {}, 0});
}

inline void apply(const Kernels& kernels, Op op, double* out, const double* a, int count,
                  double b = 0) {
  alignas(64) double shared[kLanes];
  std::fill_n(shared, kLanes, b);
  kernels.op(op)({out, {{a, kLanes}, {shared, 0}}, padded(count), 0, {}, 0});
}

inline void apply_select(const Kernels& kernels, double* out, const double* test, const double* yes,
                         const double* no, int count) {
  kernels.op(Op::select)(
      {out, {{test, kLanes}, {yes, kLanes}, {no, kLanes}}, padded(count), 0, {}, 0});
}

// Independent standard numbers for the particles from 0. `op` is Op::normal or Op::uniform.
inline void draw_standard(const Kernels& kernels, Op op, Stream stream, double* out, int count) {
  kernels.op(op)({out, {}, padded(count), 0, stream, 0});
}

// A view of particles, stored one array per variable.
struct Columns {
  double* data = nullptr;
  std::ptrdiff_t stride = 0;

  double* operator[](std::ptrdiff_t column) const { return data + column * stride; }
  Columns from(int particle) const { return {data + particle, stride}; }
  Columns after(int columns) const { return {(*this)[columns], stride}; }
};

inline void copy_columns(Columns from, Columns to, int columns, int rows) {
  for (int column = 0; column < columns; ++column) std::copy_n(from[column], rows, to[column]);
}

class Table {
 public:
  Table() = default;
  Table(int rows, int columns)
      : stride_(padded(rows)), storage_(static_cast<std::size_t>(stride_) * columns) {}

  Columns view() const { return {storage_.data(), stride_}; }
  double* operator[](std::ptrdiff_t column) const { return view()[column]; }

 private:
  std::ptrdiff_t stride_ = 0;
  Buffer<double> storage_;
};

}  // namespace reckon

#endif
