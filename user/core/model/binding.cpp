#include "core/model/binding.hpp"

#include <algorithm>
#include <tuple>

#include "util/text.hpp"

namespace savi {

std::string_view to_string(Method method) {
    switch (method) {
        case Method::manual: return "manual";
        case Method::slaac: return "slaac";
        case Method::dhcp: return "dhcp";
        case Method::send: return "send";
    }
    return "unknown";
}

std::string_view name_of(Method method, Family family) {
    return method == Method::slaac && family == Family::ipv4 ? "arp" : to_string(method);
}

std::optional<Method> parse_method(std::string_view name) {
    const auto word = lower_case(trimmed(name));
    for (const auto method : methods_by_precedence)
        if (word == name_of(method, Family::ipv4) || word == name_of(method, Family::ipv6)) return method;
    return std::nullopt;
}

std::string_view to_string(State state) {
    switch (state) {
        case State::no_bind: return "no_bind";
        case State::init_bind: return "init_bind";
        case State::bound: return "bound";
        case State::detection: return "detection";
        case State::recovery: return "recovery";
        case State::verify: return "verify";
        case State::testing_vp1: return "testing_vp1";
        case State::tentative_nud: return "tentative_nud";
        case State::tentative_dad: return "tentative_dad";
        case State::tentative: return "tentative";
        case State::valid: return "valid";
        case State::testing_tp_lt: return "testing_tp_lt";
        case State::testing_vp: return "testing_vp";
    }
    return "unknown";
}

bool Binding::names_mac(const MacAddress& mac) const {
    return std::ranges::find(macs, mac) != macs.end();
}

bool Binding::is_anchored_at(const Anchor& anchor) const {
    return key.port == anchor.port && key.vlan == anchor.vlan && (macs.empty() || names_mac(anchor.mac));
}

bool Binding::in_force() const {
    return state != State::no_bind && state != State::tentative && !is_pending();
}

bool Binding::is_pending() const {
    return state == State::init_bind || state == State::detection || state == State::recovery ||
           state == State::verify || state == State::tentative_nud;
}

std::array<ClientId, 2> identities_of(const Binding& binding) {
    if (binding.key.method != Method::dhcp || binding.is_pending()) return {};
    if (binding.key.prefix.family() == Family::ipv6) return {ClientId::none, binding.lease.identifier};
    const auto hardware = binding.lease.hardware;
    return {hardware == ClientId::none ? identity_of(binding.mac()) : hardware, binding.lease.identifier};
}

bool may_be_one_client(const Binding& one, const Binding& other) {
    const auto is_unknown = [](const Binding& row) {
        return row.lease.hardware == ClientId::none && row.lease.identifier == ClientId::none;
    };
    const auto others = identities_of(other);
    return is_unknown(one) || is_unknown(other) || one.lease.hardware == other.lease.hardware ||
           std::ranges::any_of(identities_of(one), [&](ClientId identity) {
               return identity != ClientId::none && std::ranges::count(others, identity) != 0;
           });
}

Binding make_binding(const Prefix& prefix, Method method, const Anchor& anchor, const Link& link, Time now) {
    Binding binding;
    binding.key = {prefix, method, anchor.vlan, anchor.port};
    binding.link = link;
    binding.macs = {anchor.mac};
    binding.created = now;
    return binding;
}

bool is_virtual_router(const MacAddress& mac) {
    return MacAddress{{0, 0, 0x5e, 0, mac.octets[4], mac.octets[5]}} == mac &&
           (mac.octets[4] == 1 || mac.octets[4] == 2);
}

bool is_autoconfigured(const Binding& binding) {
    const auto& address = binding.key.prefix.address();
    return binding.key.method == Method::slaac && address.looks_autoconfigured() &&
           !is_virtual_router(binding.mac()) &&
           !is_virtual_router(address.embedded_mac().value_or(MacAddress{}));
}

bool is_durable(const Binding& binding) {
    return info_of(binding.source).stored && (binding.key.method == Method::manual || binding.in_force());
}

}  // namespace savi
