// Targets that share the points of each evaluation among threads or processes.
#ifndef RECKON_INFER_SHARED_TARGET_H
#define RECKON_INFER_SHARED_TARGET_H

#include <vector>

#include "core/crew.h"
#include "infer/target.h"

namespace reckon {

// Asks a target of its own everything but the log densities. That must outlive it.
class SharedTarget : public Target {
 public:
  explicit SharedTarget(Target& own) : own_(own) {}

  int size() const final { return own_.size(); }
  int times() const final { return own_.times(); }
  bool noisy() const final { return own_.noisy(); }
  void set_particles(int particles) final { particles_ = particles; }
  bool can_draw() const final { return own_.can_draw(); }
  PointSet draw_prior(int count, Stream stream) final { return own_.draw_prior(count, stream); }

 protected:
  // As last set, or 0.
  int particles() const { return particles_; }

 private:
  Target& own_;
  int particles_ = 0;
};

class ThreadedTarget final : public SharedTarget {
 public:
  // Takes a copy of the target for each of the crew's threads. They and the crew must outlive it.
  ThreadedTarget(std::vector<Target*> copies, Crew& crew);

  LogDensities evaluate(const PointSet& points, const std::vector<Stream>& streams,
                        int times) override;

 private:
  std::vector<Target*> copies_;
  Crew& crew_;
};

}  // namespace reckon

#endif
