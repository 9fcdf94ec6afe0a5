// Finds a path from which to look for the mode. Without noise, the path of an unstable model goes
// nowhere near the data, so this runs a small bootstrap filter with wider noise. Its random numbers
// are always the same.
#ifndef RECKON_INFER_SCORE_PATH_CLOUD_H
#define RECKON_INFER_SCORE_PATH_CLOUD_H

#include <array>
#include <cstdint>
#include <vector>

#include "core/resampler.h"
#include "infer/score/path_program.h"

namespace reckon {

struct CloudPrograms {
  std::array<PathProgram*, 3> moves;  // for each block, set the next states in the `offset`
  PathProgram* cost;                  // adds a row's cost to the first `gradient`
};

class PathCloud {
 public:
  // The path, the programs and the team must outlive it.
  PathCloud(Path& path, CloudPrograms programs, int size, const Kernels& kernels, Team& team);

  // Writes the noise of its best particle's ancestors in each record's `base`.
  void follow_data();

 private:
  double* states(int i) const { return fields_[at_.point + i]; }
  double* noise(int i) const { return states(at_.states + i); }
  // Of the rows since the last resampling.
  double* costs() const { return fields_[at_.gradient]; }

  void restart();
  bool has_rows(int link) const;
  void score_rows(int link);
  void move(int link);
  void resample(Stream stream);
  void draw_wide_noise(int link);

  Path& path_;
  const RecordLayout& at_;
  CloudPrograms programs_;
  int size_;
  const Kernels& kernels_;
  Team& team_;
  Table fields_;  // a column for each place in a record, as far as the gradient
  Buffer<double> spare_;
  Weights weights_;
  Resampler resampler_;
  std::size_t next_row_ = 0;
};

}  // namespace reckon

#endif
