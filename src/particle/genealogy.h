// Standard errors from one run. Particles with different distant ancestors are nearly independent,
// so an estimate's variance is a sum of squares over families (Chan and Lai 2013). Families die
// out, so two generations of them are kept and the older is replaced now and then.
#ifndef RECKON_PARTICLE_GENEALOGY_H
#define RECKON_PARTICLE_GENEALOGY_H

#include <cstdint>
#include <vector>

#include "../engine/team.h"
#include "weights.h"

namespace reckon {

// The descendants of each particle of one past generation. Each family is a run of particles.
struct Families {
  std::vector<std::int32_t> last;  // each family's last particle, increasing
  // The log-likelihood's variance since that generation is concentration less this.
  double baseline = 0;

  static Families singletons(int particles);

  // The sum of the squared weights of the families: one over their effective number.
  double concentration(const Weights& weights) const;
  // Follows the families through a resampling, given their concentration before it.
  void descend(const std::int32_t* child_ends, int children, double concentration);
  void check(int particles) const;

  // The sum over families of the squared differences of a running sum, through(particle).
  template <class Through>
  double squares(const Through& through) const {
    double total = 0;
    double before = 0;
    for (const std::int32_t particle : last) {
      const double after = through(static_cast<unsigned>(particle));
      total += (after - before) * (after - before);
      before = after;
    }
    return total;
  }
};

struct Genealogy {
  Families older;
  Families newer;
  // The first generation, kept only where some state never forgets it.
  Families founders;
  // The log-likelihood's variance from generations before `older`.
  double settled = 0;
  // The same variance if no particle's luck outlasted a resampling; a guard against noise.
  double immediate = 0;

  static Genealogy start(int particles, bool keep_founders);

  void descend(const Weights& weights, const std::int32_t* child_ends, int children, Team& team);
  double loglik_variance(const Weights& weights) const;
  void check(int particles) const;
};

}  // namespace reckon

#endif
