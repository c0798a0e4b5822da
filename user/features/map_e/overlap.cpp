#include "features/map_e/overlap.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <span>

namespace savi::map_e {
namespace {

/// The ports that the CEs of a rule have together: those from `first` on with `value` in the bits of `mask`.
struct RulePorts {
    unsigned mask = 0;
    unsigned value = 0;
    unsigned first = 0;
};

RulePorts ports_of(const Rule& rule) {
    const auto& set = rule.ports;
    if (set.length == 0) return {};
    const unsigned first = set.offset == 0 ? 0 : 1U << (16U - set.offset);
    if (rule.ea_psid_length() != 0) return {.first = first};
    return {((1U << set.length) - 1) << set.free_bits(),
            unsigned{std::to_underlying(set.psid)} << set.free_bits(), first};
}

/// The highest one.
std::optional<PortNumber> common_port(const Rule& one, const Rule& other) {
    const auto a = ports_of(one);
    const auto b = ports_of(other);
    const auto port = static_cast<std::uint16_t>(a.value | b.value | ~(a.mask | b.mask));
    if (((a.value ^ b.value) & a.mask & b.mask) != 0 || port < std::max(a.first, b.first))
        return std::nullopt;
    return PortNumber{port};
}

/// Rules with the same layout differ in nothing but their PSID, as far as IPv4 goes.
auto layout_of(const Rule& rule) {
    return std::tuple(rule.ipv4_prefix, ports_of(rule).mask);
}

class OverlapSearch {
public:
    explicit OverlapSearch(const Rules& rules) : rules_(rules) {}

    /// The IPv4 prefix of `wide` contains that of `narrow`.
    Result<> compare(const Rule& wide, const Rule& narrow) {
        const auto port = common_port(wide, narrow);
        if (!port || is_taken_over(wide, narrow, *port) ||
            (wide.ipv4_prefix == narrow.ipv4_prefix && is_taken_over(narrow, wide, *port)))
            return {};
        const auto name = [](const Rule& rule) {
            return fmt::format("rule {} ({})", std::to_underlying(rule.id), to_string(rule.ipv6_prefix));
        };
        const bool is_wide_first = wide.id < narrow.id;
        return Failure(fmt::format("{} and {} would both give {} port {} to a CE",
                                   name(is_wide_first ? wide : narrow), name(is_wide_first ? narrow : wide),
                                   to_string(narrow.ipv4_prefix.address()), std::to_underlying(*port)));
    }

private:
    /// Whether a longer IPv6 prefix holds every CE to which `rule` would give what `other` gives. The longer
    /// rule is then an exception to it.
    bool is_taken_over(const Rule& rule, const Rule& other, PortNumber port) {
        if (ipv6_prefixes_.empty())
            for (const auto& [id, each] : rules_) ipv6_prefixes_.insert(each.ipv6_prefix);
        const auto ce = rule.subscriber_with(other.ipv4_prefix.address(), port);
        if (!ce) return false;
        // The leading EA bits that all those CEs have in common.
        auto fixed_bits = other.ipv4_prefix.length() - rule.ipv4_prefix.length();
        if (other.ipv4_prefix.is_address() && ports_of(other).mask != 0 &&
            other.ports.offset == rule.ports.offset)
            fixed_bits += other.ports.length;
        for (auto length = static_cast<std::uint8_t>(rule.ipv6_prefix.length() +
                                                     std::min<int>(fixed_bits, rule.ea_length));
             length > rule.ipv6_prefix.length(); --length)
            if (ipv6_prefixes_.contains({ce->end_user_prefix.address(), length})) return true;
        return false;
    }

    const Rules& rules_;
    std::set<Prefix> ipv6_prefixes_;
};

}  // namespace

Result<> check_overlaps(const Rules& rules) {
    std::vector<const Rule*> sorted;
    for (const auto& [id, rule] : rules) sorted.push_back(&rule);
    std::ranges::sort(sorted, {}, [](const Rule* rule) {
        return std::tuple(layout_of(*rule), rule->ports.psid, rule->id);
    });
    OverlapSearch search(rules);
    // The runs of one layout whose IPv4 prefixes contain the present one.
    std::vector<std::span<const Rule*>> runs;
    for (const Rule*& rule : sorted) {
        while (!runs.empty() && !runs.back().front()->ipv4_prefix.contains(rule->ipv4_prefix))
            runs.pop_back();
        if (runs.empty() || layout_of(*runs.back().front()) != layout_of(*rule)) runs.emplace_back(&rule, 0);
        auto& own = runs.back();
        for (auto earlier = own.rbegin(); earlier != own.rend() && (*earlier)->ports.psid == rule->ports.psid;
             ++earlier)
            if (auto apart = search.compare(**earlier, *rule); !apart) return apart;
        for (const auto run : std::span(runs).first(runs.size() - 1))
            for (const Rule* wide : run)
                if (auto apart = search.compare(*wide, *rule); !apart) return apart;
        own = {own.data(), own.size() + 1};
    }
    return {};
}

}  // namespace savi::map_e
