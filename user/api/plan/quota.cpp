#include "api/plan/quota.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {

Result<> Quota::take(const Port& port, const BindingKey& key, std::uint32_t max_bindings,
                     std::size_t taken_earlier) {
    const auto family = key.prefix.family();
    const auto& table = model_.table();
    const auto held = key.method == Method::manual ? table.manual_count(port.index, family)
                                                   : table.count(port.index, family);
    auto& use = on_port_[{port.index, family}];
    if (!use.fits_one_more(held + taken_earlier, max_bindings))
        return Failure(fmt::format("{} has reached its max_bindings of {} for {}", printable(port.name),
                                   max_bindings, to_string(family)));
    auto taken = take_in_table(model_.capacity_used());
    if (taken) ++use.taken;
    return taken;
}

Result<> Quota::take_for_absent_port() {
    return take_in_table(model_.capacity_used_or_reserved());
}

Result<> Quota::take_in_table(std::size_t held) {
    const auto capacity = model_.policy().capacity;
    if (!in_table_.fits_one_more(held, capacity))
        return Failure(fmt::format(
            "the table is full at {} bindings: raise daemon.capacity, and restart savid", capacity));
    ++in_table_.taken;
    return {};
}

void Quota::give_back(const Binding& binding) {
    ++in_table_.given_back;
    ++on_port_[{binding.key.port, binding.key.prefix.family()}].given_back;
}

}  // namespace savi
