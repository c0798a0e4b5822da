#include "settings/adoption.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "net/text.hpp"
#include "savi/explain.hpp"

namespace savi {
namespace {

using Outcome = Verdict::Outcome;

/// A first-come binding has no lifetime of its own, so it waits this long for its port.
constexpr Duration first_come_patience = std::chrono::hours(1);
/// Lifetimes are rounded on their way here, so an end that is only this much later is the same.
constexpr Duration rounding = std::chrono::seconds(5);

bool is_first_come(Method method) {
    return method == Method::slaac || method == Method::send;
}

bool outlasts(const Binding& one, const Binding& other) {
    return other.expires != never && one.expires > other.expires + rounding;
}

class Adopter {
public:
    Adopter(const Engine& engine, std::size_t accepted_earlier, Time now)
        : engine_(engine), added_(accepted_earlier), now_(now) {}

    Verdict consider(Offer offer) {
        auto& binding = offer.row.binding;
        const auto family = binding.key.prefix.family();
        if (!engine_.policy().methods.at(family, binding.key.method).enabled)
            return {Outcome::refused, fmt::format("the method {} is off for {}",
                                                  to_string(binding.key.method), to_string(family))};
        binding.created = now_;
        const Port* port = engine_.ports().find(offer.row.port);
        if (is_first_come(binding.key.method))
            binding.expires =
                now_ + (port != nullptr ? engine_.policy().timing.default_lt : first_come_patience);
        if (port == nullptr) return park(std::move(offer.row));
        if (!port->has_anchors())
            return {Outcome::refused, printable(port->name) + " is not guarded for its sources"};

        binding.key.port = port->index;
        binding.key.vlan = port->seen_as(binding.key.vlan);
        binding.link = port->link_of(binding.key.vlan);
        return binding.key.method == Method::manual ? adopt_manual(offer, *port)
                                                    : adopt_learned(offer, *port);
    }

    Plan plan;

private:
    [[nodiscard]] Verdict table_full() const {
        return {Outcome::no_room, fmt::format("the table is full at {} bindings: raise daemon.capacity",
                                              engine_.policy().capacity)};
    }

    Verdict park(NamedBinding row) {
        const auto& parked = engine_.parking().rows().entries();
        if (!parked.contains({row.port, row.binding.key})) {
            if (std::max(engine_.room_taken(),
                         engine_.table().count() + parked.size() - engine_.parking().dormant_count()) +
                    added_ >=
                engine_.policy().capacity)
                return table_full();
            ++added_;
        }
        Verdict verdict{Outcome::waiting, {}};
        const auto& key = row.binding.key;
        for (const Binding* rival : engine_.table().on_any_link(key.prefix))
            if (rival->in_force() && key.method != Method::manual)
                verdict.note = "it will be refused if its port is on the link where " +
                               describe_owner(engine_, key.prefix, *rival);
        plan.adoptions.push_back(std::move(row));
        return verdict;
    }

    std::optional<Verdict> take_room(const Offer& offer, const Port& port, std::size_t held) {
        const auto family = offer.row.binding.key.prefix.family();
        auto& added = added_to_[{port.index, family}];
        if (const auto limit = port.attributes[family].max_bindings;
            held + offer.earlier_on_port + added >= limit)
            return Verdict{Outcome::no_room,
                           fmt::format("{} has reached its max_bindings of {}", printable(port.name), limit)};
        if (engine_.room_taken() + added_ >= engine_.policy().capacity) return table_full();
        ++added;
        ++added_;
        return std::nullopt;
    }

    /// As with 'binding add', MACs add up, and a manual binding displaces a learned one.
    Verdict adopt_manual(const Offer& offer, const Port& port) {
        Binding binding = offer.row.binding;
        if (const Binding* present = engine_.table().find(binding.key)) {
            binding = *present;
            if (offer.row.binding.macs.empty()) binding.macs.clear();
            for (const auto& mac : offer.row.binding.macs)
                if (const auto allowed = allow_mac(binding, to_string(mac), false); !allowed)
                    return {Outcome::conflict, allowed.error()};
            if (outlasts(offer.row.binding, binding)) binding.expires = offer.row.binding.expires;
            if (binding == *present) return {Outcome::present, {}};
            if (present->from_file)
                return {Outcome::conflict, "the configuration file binds it to other MACs"};
        } else if (auto full = take_room(
                       offer, port, engine_.table().manual_count(port.index, binding.key.prefix.family()))) {
            return *std::move(full);
        }
        plan.manual.push_back(binding);
        for (const Binding* row : engine_.table().at(claim_of(binding)))
            if (row->in_force() && !binding.is_anchored_at(row->anchor()) && row->key != binding.key)
                return {Outcome::bound,
                        (row->key.method == Method::manual ? "it is shared, since "
                                                           : "it displaces the binding by which ") +
                            describe_owner(engine_, binding.key.prefix, *row)};
        return {};
    }

    /// What savid has seen itself is newer than any file, so only the guest's own rows give way.
    Verdict adopt_learned(const Offer& offer, const Port& port) {
        const auto& binding = offer.row.binding;
        const auto& prefix = binding.key.prefix;
        const Binding* replaced = nullptr;
        for (const Binding* row : engine_.table().at(claim_of(binding))) {
            if (!row->in_force()) continue;
            const bool own = row->is_anchored_at(binding.anchor());
            const bool gives_way = own && binding.key.method == Method::dhcp &&
                                   (is_first_come(row->key.method) ||
                                    (row->key.method == Method::dhcp && outlasts(binding, *row)));
            const bool stale = !own && row->key.method != Method::manual && row->mac() == binding.mac();
            if (stale && !offer.moves)
                return {Outcome::conflict,
                        fmt::format("{}, for the same MAC. If the guest has moved, run 'savictl binding del "
                                    "{} --port {}'",
                                    describe_owner(engine_, prefix, *row), to_string(prefix),
                                    printable(engine_.ports().all().at(row->key.port).name))};
            if (gives_way || stale)
                replaced = row;
            else if (own)
                return {Outcome::present, {}};
            else
                return {Outcome::conflict,
                        fmt::format("{}, for {}", describe_owner(engine_, prefix, *row),
                                    row->macs.empty() ? "any MAC" : to_string(row->mac()))};
        }
        const auto& arbiter = engine_.arbiter();
        const auto judge = [&] {
            if (replaced != nullptr) return arbiter.judge_policy(binding);
            return is_first_come(binding.key.method) ? arbiter.judge_self_assigned(binding)
                                                     : arbiter.judge(binding);
        };
        switch (judge()) {
            case Refusal::method_off:
                return {Outcome::refused, printable(port.name) + " is trusted, and needs no bindings"};
            case Refusal::infrastructure:
                return {Outcome::conflict, "it belongs to a router or to this host"};
            case Refusal::reserved: return {Outcome::conflict, "a preference reserves it"};
            case Refusal::outranked: return {Outcome::conflict, "it lies in a prefix of another host"};
            case Refusal::held: return {Outcome::conflict, "it is held for a host that is absent"};
            case Refusal::none:
            case Refusal::port_full:
            case Refusal::table_full: break;
        }
        if (replaced == nullptr || replaced->key.port != port.index)
            if (auto full = take_room(offer, port, engine_.table().count(port.index, prefix.family())))
                return *std::move(full);
        if (replaced != nullptr) plan.deletions.push_back(replaced->key);
        plan.adoptions.push_back(offer.row);
        return {};
    }

    const Engine& engine_;
    std::map<std::pair<IfIndex, Family>, std::size_t> added_to_;
    std::size_t added_;
    Time now_;
};

}  // namespace

std::string_view to_string(Verdict::Outcome outcome) {
    constexpr std::array<std::string_view, 6> names{"bound",    "waiting", "present",
                                                    "conflict", "no_room", "refused"};
    return names.at(std::to_underlying(outcome));
}

Adoption plan_adoption(std::vector<Offer> offers, std::size_t accepted_earlier, const Engine& engine,
                       Time now) {
    Adopter adopter(engine, accepted_earlier, now);
    std::vector<Verdict> verdicts;
    verdicts.reserve(offers.size());
    for (auto& offer : offers) verdicts.push_back(adopter.consider(std::move(offer)));
    return {std::move(adopter.plan), std::move(verdicts)};
}

}  // namespace savi
