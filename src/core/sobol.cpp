#include "core/sobol.h"

#include <boost/random/detail/sobol_table.hpp>

namespace reckon {

using SobolTable = boost::random::detail::qrng_tables::sobol;

const int SobolAxis::kDimensions = SobolTable::max_dimension;

SobolAxis::SobolAxis(int dimension) {
  const unsigned polynomial = dimension > 0 ? SobolTable::polynomial(dimension - 1) : 1;
  const int degree = 31 - __builtin_clz(polynomial);
  std::array<std::uint32_t, 32> odd{};
  for (int k = 0; k < 32; ++k) {
    if (dimension == 0) {
      odd[k] = 1;
    } else if (k < degree) {
      odd[k] = SobolTable::minit(dimension - 1, k);
    } else {
      odd[k] = odd[k - degree];
      for (int j = 1; j <= degree; ++j)
        odd[k] ^= (polynomial >> (degree - j) & 1U) * odd[k - j] << j;
    }
    directions_[k] = reversed(odd[k] << (31 - k));
  }
}

}  // namespace reckon
