// Fixed tables of numbers, which `Op::table_entry` reads at the same cost whatever their size.
//
// An operation has only its tag to go by, so tables are found by tag throughout the process. A
// table lasts as long as some graph holds it.
#ifndef RECKON_CORE_LOOKUP_TABLE_H
#define RECKON_CORE_LOOKUP_TABLE_H

#include <memory>
#include <vector>

#include "core/kernels.h"

namespace reckon {

struct LookupTable {
  int tag;
  std::vector<double> values;
  double least;
  double greatest;
};

using SharedTable = std::shared_ptr<const LookupTable>;

SharedTable make_table(std::vector<double> values);
// Throws Malformed if there is none.
SharedTable find_table(int tag);

// The kernel. Positions count from 1, and one that is outside the table gives NaN.
void read_table_entries(const Call& call);

}  // namespace reckon

#endif
