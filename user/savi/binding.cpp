#include "savi/binding.hpp"

#include <algorithm>
#include <tuple>

#include "net/text.hpp"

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

std::optional<Method> parse_method(std::string_view name) {
    for (const auto method : methods_by_precedence)
        if (to_string(method) == lower_case(trimmed(name))) return method;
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

bool Binding::is_anchored_at(const Anchor& anchor) const {
    return key.port == anchor.port && key.vlan == anchor.vlan &&
           (macs.empty() || std::ranges::find(macs, anchor.mac) != macs.end());
}

bool Binding::in_force() const {
    return state != State::no_bind && state != State::tentative && !is_pending();
}

bool Binding::is_pending() const {
    return state == State::init_bind || state == State::detection || state == State::recovery ||
           state == State::verify || state == State::tentative_nud;
}

Binding make_binding(const Prefix& prefix, Method method, const Anchor& anchor, const Link& link, Time now) {
    Binding binding;
    binding.key = {prefix, method, anchor.vlan, anchor.port};
    binding.link = link;
    binding.macs = {anchor.mac};
    binding.created = now;
    return binding;
}

}  // namespace savi
