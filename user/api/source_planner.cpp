#include "api/source_planner.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/explain.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using Outcome = EntryResult::Outcome;

/// A first-come binding has no lifetime of its own, so it waits this long for its port.
constexpr Duration first_come_wait = std::chrono::hours(1);
/// Lifetimes are rounded on their way here, so an end that is only this much later is the same.
constexpr Duration rounding = std::chrono::seconds(5);

constexpr std::array<std::string_view, 6> outcome_names{"bound",    "waiting", "present",
                                                        "conflict", "no_room", "refused"};

bool is_first_come(Method method) {
    return method == Method::slaac || method == Method::send;
}

bool outlasts(const Binding& one, const Binding& other) {
    return other.expires != never && one.expires > other.expires + rounding;
}

class SourcePlanner {
public:
    SourcePlanner(const StateBindings& statement, const Engine& engine, Room& room, Time now, Plan& plan)
        : statement_(statement),
          source_(info_of(statement.source)),
          engine_(engine),
          room_(room),
          now_(now),
          plan_(plan) {}

    /// Before the entries, which may need the room.
    void delete_unstated() {
        std::set<DormantBindings::Key> stated;
        for (const auto& entry : statement_.entries) stated.emplace(entry.row.port, key_on_port(entry.row));
        const auto delete_if_unstated = [&](const Binding& row) {
            if (row.source != source_.source ||
                stated.contains({engine_.ports().all().at(row.key.port).name, row.key}))
                return;
            plan_.deletions.push_back(row.key);
            room_.give_back(row);
        };
        if (!statement_.port)
            engine_.table().for_each(delete_if_unstated);
        else if (const Port* port = engine_.ports().find(*statement_.port))
            for (const Binding* row : statement_.prefix
                                          ? engine_.table().manual_on_port(port->index, *statement_.prefix)
                                          : engine_.table().on_port(port->index))
                delete_if_unstated(*row);
        if (!source_.stored) return;
        for (const auto& [key, dormant] : engine_.dormant().rows().entries())
            if (dormant.value.binding.source == source_.source &&
                statement_.port.value_or(key.first) == key.first && !stated.contains(key))
                plan_.dormant_deletions.push_back(key);
    }

    EntryResult plan_entry(SourceEntry entry) {
        auto& binding = entry.row.binding;
        const auto family = binding.key.prefix.family();
        if (!source_.unconditional && !engine_.policy().methods.at(family, binding.key.method).enabled)
            return {Outcome::refused, fmt::format("the method {} is off for {}",
                                                  name_of(binding.key.method, family), to_string(family))};
        binding.source = source_.source;
        binding.created = now_;
        const Port* port = engine_.ports().find(entry.row.port);
        if (is_first_come(binding.key.method))
            binding.expires = now_ + (port != nullptr ? engine_.policy().timing.default_lt : first_come_wait);
        if (port == nullptr) return plan_for_absent_port(std::move(entry.row));
        if (!port->has_anchors())
            return {Outcome::refused, printable(port->name) + " is not guarded for its sources"};

        binding.key = key_on_port(entry.row);
        binding.link = port->link_of(binding.key.vlan);
        return binding.key.method == Method::manual ? plan_manual(entry, *port) : plan_learned(entry, *port);
    }

private:
    /// With no port index if the port is absent.
    [[nodiscard]] BindingKey key_on_port(const NamedBinding& row) const {
        auto key = row.binding.key;
        const Port* port = engine_.ports().find(row.port);
        key.port = port != nullptr ? port->index : IfIndex::none;
        if (port != nullptr) key.vlan = port->seen_as(key.vlan);
        return key;
    }

    EntryResult plan_for_absent_port(NamedBinding row) {
        EntryResult result{Outcome::waiting, {}};
        if (!source_.stored) return result;
        const auto& key = row.binding.key;
        if (engine_.dormant().rows().find({row.port, key}) == nullptr)
            if (const auto taken = room_.take_for_absent_port(); !taken)
                return {Outcome::no_room, taken.error()};
        for (const Binding* rival : engine_.table().on_any_link(key.prefix))
            if (rival->in_force() && key.method != Method::manual)
                result.note = "it will be refused if its port is on the link where " +
                              describe_owner(engine_, key.prefix, *rival);
        plan_.stated.push_back(std::move(row));
        return result;
    }

    Result<> take_room(const SourceEntry& entry, const Port& port) {
        if (source_.unconditional) return {};
        const auto& key = entry.row.binding.key;
        return room_.take(port, key, port.attributes[key.prefix.family()].max_bindings,
                          entry.earlier_on_port);
    }

    /// What a manual binding that exists becomes. Between equal sources the MACs add up, as with 'binding
    /// add'.
    [[nodiscard]] Result<Binding> combine(const Binding& present, const Binding& stated) const {
        if (outranks(stated.source, present.source)) return stated;
        Binding result = present;
        if (stated.source == present.source && statement_.extent == StateBindings::Extent::whole) {
            if (stated.macs != present.macs) return stated;
            result.expires = stated.expires;
            return result;
        }
        const auto macs = merge_macs(present.macs, stated.macs);
        if (!macs) return Failure(macs.error());
        result.macs = *macs;
        if (outlasts(stated, present)) result.expires = stated.expires;
        if (result != present && outranks(present.source, stated.source))
            return Failure(fmt::format("{} binds it to other MACs", info_of(present.source).description));
        return result;
    }

    /// A manual binding displaces a learned one.
    EntryResult plan_manual(const SourceEntry& entry, const Port& port) {
        Binding binding = entry.row.binding;
        if (!source_.unconditional && engine_.arbiter().declared_owner(binding))
            return {Outcome::conflict, "it is declared for another guest"};
        if (const Binding* present = engine_.table().find(binding.key)) {
            const auto combined = combine(*present, binding);
            if (!combined) return {Outcome::conflict, combined.error()};
            if (*combined == *present) return {Outcome::present, {}};
            binding = *combined;
        } else if (const auto taken = take_room(entry, port); !taken) {
            return {Outcome::no_room, taken.error()};
        }
        plan_.manual.push_back(binding);
        for (const Binding* row : engine_.table().at(claim_of(binding)))
            if (row->in_force() && !binding.is_anchored_at(row->anchor()) && row->key != binding.key)
                return {Outcome::bound,
                        (row->key.method == Method::manual ? "it is shared, since "
                                                           : "it displaces the binding by which ") +
                            describe_owner(engine_, binding.key.prefix, *row)};
        return {};
    }

    /// What savid has seen itself is newer than any file, so only the guest's own rows give way.
    EntryResult plan_learned(const SourceEntry& entry, const Port& port) {
        const auto& binding = entry.row.binding;
        const auto& prefix = binding.key.prefix;
        const Binding* replaced = nullptr;
        for (const Binding* row : engine_.table().at(claim_of(binding))) {
            if (!row->in_force()) continue;
            const bool own = row->is_anchored_at(binding.anchor());
            const bool gives_way = own && binding.key.method == Method::dhcp &&
                                   (is_first_come(row->key.method) ||
                                    (row->key.method == Method::dhcp && outlasts(binding, *row)));
            const bool stale = !own && row->key.method != Method::manual && row->mac() == binding.mac();
            if (stale && !entry.moves)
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
            case Refusal::declared: return {Outcome::conflict, "it is declared for another guest"};
            case Refusal::wrong_mac: return {Outcome::conflict, "its MAC is another's"};
            case Refusal::outranked: return {Outcome::conflict, "it lies in a prefix of another host"};
            case Refusal::held: return {Outcome::conflict, "it is held for a host that is absent"};
            case Refusal::elsewhere: return {Outcome::conflict, "a guest of another host has it"};
            case Refusal::none:
            case Refusal::port_full:
            case Refusal::table_full: break;
        }
        if (replaced == nullptr || replaced->key.port != port.index)
            if (const auto taken = take_room(entry, port); !taken) return {Outcome::no_room, taken.error()};
        if (replaced != nullptr) plan_.deletions.push_back(replaced->key);
        plan_.stated.push_back(entry.row);
        return {};
    }

    const StateBindings& statement_;
    const SourceInfo& source_;
    const Engine& engine_;
    Room& room_;
    Time now_;
    Plan& plan_;
};

}  // namespace

std::string_view to_string(EntryResult::Outcome outcome) {
    return outcome_names.at(std::to_underlying(outcome));
}

std::optional<EntryResult::Outcome> parse_outcome(std::string_view name) {
    const auto* found = std::ranges::find(outcome_names, name);
    if (found == outcome_names.end()) return std::nullopt;
    return static_cast<Outcome>(found - outcome_names.begin());
}

void plan_statement(const StateBindings& statement, const Engine& engine, Room& room, Time now, Plan& plan) {
    SourcePlanner planner(statement, engine, room, now, plan);
    room.assume_taken(statement.accepted_earlier);
    if (statement.extent == StateBindings::Extent::whole) planner.delete_unstated();
    plan.results.reserve(plan.results.size() + statement.entries.size());
    for (const auto& entry : statement.entries) plan.results.push_back(planner.plan_entry(entry));
}

}  // namespace savi
