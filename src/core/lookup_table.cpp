#include "core/lookup_table.h"

#include <algorithm>
#include <iterator>
#include <map>
#include <mutex>
#include <utility>

#include "core/constants.h"
#include "core/errors.h"

namespace reckon {
namespace {

struct TableRegistry {
  std::mutex mutex;
  std::map<int, std::weak_ptr<const LookupTable>> tables;
  int next_tag = 0;
};

TableRegistry& table_registry() {
  static TableRegistry registry;
  return registry;
}

}  // namespace

SharedTable make_table(std::vector<double> values) {
  ensure(!values.empty(), "a table is empty");
  const double least = *std::min_element(values.begin(), values.end());
  const double greatest = *std::max_element(values.begin(), values.end());

  TableRegistry& registry = table_registry();
  const std::lock_guard<std::mutex> lock(registry.mutex);
  for (auto entry = registry.tables.begin(); entry != registry.tables.end();) {
    entry = entry->second.expired() ? registry.tables.erase(entry) : std::next(entry);
  }
  const int tag = registry.next_tag++;
  auto table =
      std::make_shared<const LookupTable>(LookupTable{tag, std::move(values), least, greatest});
  registry.tables[tag] = table;
  return table;
}

SharedTable find_table(int tag) {
  TableRegistry& registry = table_registry();
  const std::lock_guard<std::mutex> lock(registry.mutex);
  const auto found = registry.tables.find(tag);
  SharedTable table = found == registry.tables.end() ? nullptr : found->second.lock();
  ensure(table != nullptr, "a table does not exist");
  return table;
}

void read_table_entries(const Call& call) {
  const SharedTable table = find_table(call.tag);
  const double* values = table->values.data();
  const auto size = static_cast<double>(table->values.size());
  const Operand positions = call.in[0];
  for (int i = 0; i < call.count; ++i) {
    const double position = positions.data[positions.step == 0 ? 0 : i];
    const bool is_inside = position >= 1 && position <= size;
    call.out[i] = is_inside ? values[static_cast<std::ptrdiff_t>(position) - 1] : kNaN;
  }
}

}  // namespace reckon
