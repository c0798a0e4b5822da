// Plans the bindings that a source states.
#include <fmt/format.h>

#include "api/plan/planners.hpp"
#include "core/explain/explain.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using Outcome = EntryResult::Outcome;

/// A first-come binding has no lifetime of its own, so it waits this long for its port.
constexpr Duration first_come_wait = std::chrono::hours(1);
/// Imported lifetimes are rounded, so expiry times this close count as equal.
constexpr Duration rounding = std::chrono::seconds(5);

bool is_first_come(Method method) {
    return method == Method::slaac || method == Method::send;
}

bool outlasts(const Binding& one, const Binding& other) {
    return other.expires != never && one.expires > other.expires + rounding;
}

class SourcePlanner {
public:
    SourcePlanner(const StateBindings& statement, const Model& model, Quota& quota, Time now, Plan& plan)
        : statement_(statement),
          source_(info_of(statement.source)),
          model_(model),
          quota_(quota),
          now_(now),
          plan_(plan) {}

    /// Runs before the entries are planned, since they may need the quota that it frees.
    void delete_unstated() {
        std::set<DormantBindings::Key> stated;
        for (const auto& entry : statement_.entries) stated.emplace(entry.row.port, key_on_port(entry.row));
        const auto delete_if_unstated = [&](const Binding& row) {
            if (row.source != source_.source ||
                stated.contains({model_.ports().all().at(row.key.port).name, row.key}))
                return;
            plan_.deletions.push_back(row.key);
            quota_.give_back(row);
        };
        if (!statement_.port)
            model_.table().for_each(delete_if_unstated);
        else if (const Port* port = model_.ports().find(*statement_.port))
            for (const Binding* row : statement_.prefix
                                          ? model_.table().manual_on_port(port->index, *statement_.prefix)
                                          : model_.table().on_port(port->index))
                delete_if_unstated(*row);
        if (!source_.stored) return;
        for (const auto& [key, dormant] : model_.dormant().rows().entries())
            if (dormant.value.binding.source == source_.source &&
                statement_.port.value_or(key.first) == key.first && !stated.contains(key))
                plan_.dormant_deletions.push_back(key);
    }

    EntryResult plan_entry(SourceEntry entry) {
        auto& binding = entry.row.binding;
        const auto family = binding.key.prefix.family();
        if (!source_.unconditional && !model_.policy().methods.at(family, binding.key.method).enabled)
            return {Outcome::refused, fmt::format("the method {} is off for {}",
                                                  name_of(binding.key.method, family), to_string(family))};
        binding.source = source_.source;
        binding.created = now_;
        const Port* port = model_.ports().find(entry.row.port);
        if (is_first_come(binding.key.method))
            binding.expires = now_ + (port != nullptr ? model_.policy().timing.default_lt : first_come_wait);
        if (port == nullptr) return plan_for_absent_port(std::move(entry.row));
        if (!port->has_anchors())
            return {Outcome::refused, printable(port->name) + " is not guarded for its sources"};

        binding.key = key_on_port(entry.row);
        binding.link = port->link_of(binding.key.vlan);
        return binding.key.method == Method::manual ? plan_manual(entry, *port) : plan_learned(entry, *port);
    }

private:
    /// The key has no ifindex if the port is absent.
    [[nodiscard]] BindingKey key_on_port(const NamedBinding& row) const {
        auto key = row.binding.key;
        const Port* port = model_.ports().find(row.port);
        key.port = port != nullptr ? port->index : IfIndex::none;
        if (port != nullptr) key.vlan = port->seen_as(key.vlan);
        return key;
    }

    EntryResult plan_for_absent_port(NamedBinding row) {
        EntryResult result{Outcome::waiting, {}};
        if (!source_.stored) return result;
        const auto& key = row.binding.key;
        if (model_.dormant().rows().find({row.port, key}) == nullptr)
            if (const auto taken = quota_.take_for_absent_port(); !taken)
                return {Outcome::over_quota, taken.error()};
        for (const Binding* rival : model_.table().on_any_link(key.prefix))
            if (rival->in_force() && key.method != Method::manual)
                result.note = "it will be refused if its port is on the link where " +
                              describe_owner(model_, key.prefix, *rival);
        plan_.stated.push_back(std::move(row));
        return result;
    }

    Result<> take_quota(const SourceEntry& entry, const Port& port) {
        if (source_.unconditional) return {};
        const auto& key = entry.row.binding.key;
        return quota_.take(port, key, port.policy[key.prefix.family()].max_bindings, entry.earlier_on_port);
    }

    /// Merges a stated manual binding into an existing one. Sources of equal rank add their MACs up.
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
        if (!source_.unconditional && model_.admission().declared_owner(binding))
            return {Outcome::conflict, "it is declared for another guest"};
        if (const Binding* present = model_.table().find(binding.key)) {
            const auto combined = combine(*present, binding);
            if (!combined) return {Outcome::conflict, combined.error()};
            if (*combined == *present) return {Outcome::present, {}};
            binding = *combined;
        } else if (const auto taken = take_quota(entry, port); !taken) {
            return {Outcome::over_quota, taken.error()};
        }
        plan_.manual.push_back(binding);
        for (const Binding* row : model_.table().at(claim_of(binding)))
            if (row->in_force() && !binding.is_anchored_at(row->anchor()) && row->key != binding.key)
                return {Outcome::bound,
                        (row->key.method == Method::manual ? "it is shared, since "
                                                           : "it displaces the binding by which ") +
                            describe_owner(model_, binding.key.prefix, *row)};
        return {};
    }

    /// A snooped binding is newer than any lease file, so an import replaces only the same guest's bindings.
    EntryResult plan_learned(const SourceEntry& entry, const Port& port) {
        const auto& binding = entry.row.binding;
        const auto& prefix = binding.key.prefix;
        const Binding* replaced = nullptr;
        for (const Binding* row : model_.table().at(claim_of(binding))) {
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
                                    describe_owner(model_, prefix, *row), to_string(prefix),
                                    printable(model_.ports().all().at(row->key.port).name))};
            if (gives_way || stale)
                replaced = row;
            else if (own)
                return {Outcome::present, {}};
            else
                return {Outcome::conflict,
                        fmt::format("{}, for {}", describe_owner(model_, prefix, *row),
                                    row->macs.empty() ? "any MAC" : to_string(row->mac()))};
        }
        const auto& arbiter = model_.admission();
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
            case Refusal::not_given: return {Outcome::refused, printable(port.name) + " has first_come off"};
            case Refusal::none:
            case Refusal::port_full:
            case Refusal::table_full: break;
        }
        if (replaced == nullptr || replaced->key.port != port.index)
            if (const auto taken = take_quota(entry, port); !taken)
                return {Outcome::over_quota, taken.error()};
        if (replaced != nullptr) plan_.deletions.push_back(replaced->key);
        plan_.stated.push_back(entry.row);
        return {};
    }

    const StateBindings& statement_;
    const SourceInfo& source_;
    const Model& model_;
    Quota& quota_;
    Time now_;
    Plan& plan_;
};

}  // namespace

void plan_statement(const StateBindings& statement, const Model& model, Quota& quota, Time now, Plan& plan) {
    SourcePlanner planner(statement, model, quota, now, plan);
    quota.assume_taken(statement.accepted_earlier, statement.kept_room_earlier);
    if (statement.extent == StateBindings::Extent::whole) planner.delete_unstated();
    plan.results.reserve(plan.results.size() + statement.entries.size());
    for (const auto& entry : statement.entries) {
        const auto before = quota.taken_from_promises();
        plan.results.push_back(planner.plan_entry(entry));
        plan.results.back().takes_kept_room = quota.taken_from_promises() != before;
    }
}

}  // namespace savi
