#include "api/plan/quota.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {

Result<> Quota::take(const Port& port, const BindingKey& key, std::uint32_t max_bindings,
                     std::size_t taken_earlier) {
    const auto family = key.prefix.family();
    const auto subscriber = port.subscriber(key.vlan);
    const auto tally = model_.table().tally_of(subscriber, family);
    const auto held = key.method == Method::manual ? tally.manual : tally.all;
    auto& use = on_port_[{subscriber, family}];
    // An import counts its earlier batches for the whole port.
    if (!use.fits_one_more(held + (subscriber.vlan ? 0 : taken_earlier), max_bindings))
        return Failure(fmt::format("{} has reached its max_bindings of {} for {}", printable(port.name),
                                   max_bindings, to_string(family)));
    const auto& admission = model_.admission();
    const bool is_promised = from_promise_[port.index] + taken_earlier < admission.promise_to(port);
    auto taken = take_in_table(model_.capacity_used() + (is_promised ? 0 : promised_room()));
    if (!taken) return taken;
    ++use.taken;
    if (is_promised) {
        ++from_promise_[port.index];
        ++taken_from_promises_;
    }
    return {};
}

Result<> Quota::take_for_absent_port() {
    return take_in_table(model_.capacity_used_or_reserved() + promised_room());
}

Result<> Quota::take_for_guest(std::size_t has) {
    return has < Admission::reserved_per_port ? take_in_table(model_.capacity_used_or_reserved())
                                              : take_for_absent_port();
}

/// To add it up costs a look at each port, which only a table that is nearly full needs.
std::size_t Quota::promised_room() {
    const auto most = Admission::reserved_per_port * model_.ports().all().size();
    if (model_.capacity_used_or_reserved() + in_table_.taken + most < model_.policy().capacity) return 0;
    if (!promised_) promised_ = model_.admission().promised_room();
    return *promised_ - std::min(*promised_, taken_from_promises_);
}

Result<> Quota::take_in_table(std::size_t held) {
    const auto capacity = model_.policy().capacity;
    if (!in_table_.fits_one_more(held, capacity))
        return Failure(
            fmt::format("the table is full at {} bindings, with a few kept for each port: raise "
                        "daemon.capacity, and restart savid",
                        capacity));
    ++in_table_.taken;
    return {};
}

void Quota::give_back(const Binding& binding) {
    ++in_table_.given_back;
    ++on_port_[{model_.ports().subscriber_of(binding.anchor()), binding.key.prefix.family()}].given_back;
}

}  // namespace savi
