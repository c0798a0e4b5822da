#include "api/plan/removals.hpp"

#include <algorithm>

namespace savi {
namespace {

bool is_still_there(const LoggedBinding& row, const Model& model) {
    const auto& binding = row.binding;
    if (!row.dormant) {
        const Binding* present = model.table().find(binding.key);
        return present != nullptr && (present->in_force() || !binding.in_force());
    }
    return model.dormant().rows().entries().contains({row.port, binding.key}) ||
           std::ranges::any_of(model.table().on_any_link(binding.key.prefix), [&](const Binding* other) {
               return other->key.method == binding.key.method && other->macs == binding.macs;
           });
}

}  // namespace

void Removals::note(std::span<const LogEntry> log, const Model& model) {
    for (const auto& entry : log) {
        const auto* change = std::get_if<BindingChange>(&entry);
        if (change == nullptr || !change->before || (change->after && change->after->in_force()) ||
            is_still_there(*change->before, model))
            continue;
        const auto& row = *change->before;
        if (count++ < most_named)
            named.push_back({row.binding.key.prefix, row.binding.key.method, row.port, row.bridge,
                             row.binding.link.vlan, row.binding.mac(), row.guest});
    }
}

void Removals::add(const Removals& other) {
    count += other.count;
    for (const auto& row : other.named)
        if (named.size() < most_named) named.push_back(row);
}

}  // namespace savi
