// Divides simulated readings into a few cells, so that a plan can branch on what will be observed.
#ifndef RECKON_CONTROL_READING_CELLS_H
#define RECKON_CONTROL_READING_CELLS_H

#include <vector>

#include "core/buffer.h"

namespace reckon {

using Members = std::vector<int>;

// Splits some members `splits` times over, each time near the median of the next observed variable
// that varies. Equal readings stay together, so a few distinct values each get a cell.
std::vector<Members> reading_cells(Columns readings, int observed, Members members, int splits);

}  // namespace reckon

#endif
