#include "model/lane_loop.h"

#include <cmath>

#include "core/team.h"
#include "model/flow_passes.h"

namespace reckon {

LaneLoop::LaneLoop(int held, int width)
    : held_(held),
      width_(width),
      sides_{Table(kBlock, width), Table(kBlock, width)},
      particles_(kBlock) {}

bool LaneLoop::run(const Task& task, int count, double waiting) {
  first_particle_ = task.first_particle;
  const double* status = task.home[width_ - 1];
  int lanes = 0;
  for (int i = 0; i < count; ++i) {
    if (status[i] == waiting) particles_[lanes++] = i;
  }
  if (lanes == 0) return true;

  // Spare lanes repeat a real one, as other values might be slow to work with.
  for (int lane = lanes; lane < padded(lanes); ++lane) particles_[lane] = particles_[0];
  for (int column = 0; column < width_; ++column) {
    const double* from = task.home[column];
    double* to = sides_[0][column];
    for (int lane = 0; lane < padded(lanes); ++lane) to[lane] = from[particles_[lane]];
  }
  copy_columns(sides_[0].view(), sides_[1].view(), held_, padded(lanes));
  return run_lanes(task, 0, lanes, 0, 0);
}

bool LaneLoop::run_lanes(const Task& task, int begin, int end, int side, int pass) {
  constexpr int kPassesPerPoll = 256;
  // After this share of the limit, a few lanes go ahead alone, so that a runaway is found sooner.
  constexpr int kSuspiciousShare = 100;
  for (; end > begin; ++pass) {
    if (pass == task.most_passes) return false;
    if (pass == task.most_passes / kSuspiciousShare && end - begin > kGroup) {
      const int last_group = padded(end) - kGroup;
      if (!run_lanes(task, last_group, end, side, pass)) return false;
      end = last_group;
    }
    if (pass % kPassesPerPoll == kPassesPerPoll - 1) Team::keep_alive();

    const Columns before = sides_[side].view().from(begin);
    side = 1 - side;
    const Columns after = sides_[side].view().from(begin).after(held_);
    const Span span{first_particle_ + begin, end - begin};
    task.pass.run(0, span, {task.stream.branch(pass), this}, before, after);
    end = retire(task, begin, end, side);
  }
  return true;
}

// Sends home the lanes that are no longer running, and gives the new end of the others.
int LaneLoop::retire(const Task& task, int begin, int end, int side) {
  const Columns now = sides_[side].view();
  const Columns before = sides_[1 - side].view();
  const double* status = now[width_ - 1];
  for (int lane = end - 1; lane >= begin; --lane) {
    if (status[lane] == kLaneRunning) continue;
    const int particle = particles_[lane];
    const Columns kept = std::isnan(status[lane]) ? before : now;
    for (int column = held_; column < width_ - 1; ++column) {
      task.home[column][particle] = kept[column][lane];
    }
    task.home[width_ - 1][particle] = status[lane];

    --end;
    particles_[lane] = particles_[end];
    for (int column = 0; column < width_; ++column) now[column][lane] = now[column][end];
    for (int column = 0; column < held_; ++column) before[column][lane] = now[column][lane];
  }
  return end;
}

void LaneLoop::fill(const Kernels& kernels, Op op, const Call& call) const {
  const int* particles = &particles_[call.first - first_particle_];
  const Stream stream = call.stream;
  for (int i = 0; i < call.count; ++i) call.out[i] = stream.uniform(first_particle_ + particles[i]);
  if (op == Op::normal) apply(kernels, Op::qnorm, call.out, call.out, call.count);
}

}  // namespace reckon
