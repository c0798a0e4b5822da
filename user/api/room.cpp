#include "api/room.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {

Result<> Room::take(const Port& port, const BindingKey& key, std::uint32_t max_bindings,
                    std::size_t taken_earlier) {
    const auto family = key.prefix.family();
    const auto& table = engine_.table();
    const auto held = key.method == Method::manual ? table.manual_count(port.index, family)
                                                   : table.count(port.index, family);
    auto& use = on_port_[{port.index, family}];
    if (!use.fits_one_more(held + taken_earlier, max_bindings))
        return Failure(fmt::format("{} has reached its max_bindings of {} for {}", printable(port.name),
                                   max_bindings, to_string(family)));
    auto taken = take_in_table(engine_.room_taken());
    if (taken) ++use.taken;
    return taken;
}

Result<> Room::take_for_absent_port() {
    return take_in_table(engine_.room_taken_or_promised());
}

Result<> Room::take_in_table(std::size_t held) {
    const auto capacity = engine_.policy().capacity;
    if (!in_table_.fits_one_more(held, capacity))
        return Failure(fmt::format(
            "the table is full at {} bindings: raise daemon.capacity, and restart savid", capacity));
    ++in_table_.taken;
    return {};
}

void Room::give_back(const Binding& binding) {
    ++in_table_.given_back;
    ++on_port_[{binding.key.port, binding.key.prefix.family()}].given_back;
}

}  // namespace savi
