#include "sources/lease_files/placement.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "config/config.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::leases {
namespace {

class Placer {
public:
    Placer(const std::map<IfIndex, KnownPort>& ports, const FdbAndNeighbours& tables,
           const std::string& chosen, WallSecond now)
        : ports_(ports), whereabouts_(tables), chosen_(chosen), now_(now) {
        for (const auto& [index, port] : ports) by_name_[port.name] = &port;
    }

    void announce(const Entry& entry) {
        if (auto port = port_named_by(entry); !port.empty()) named_.emplace(entry.prefix, std::move(port));
    }

    /// Empty if it names none.
    [[nodiscard]] std::string port_named_by(const Entry& entry) const {
        for (const auto& name : entry.names)
            if (const auto port = by_name_.find(name);
                port != by_name_.end() && !port->second->trusted[entry.prefix.family()])
                return name;
        return entry.port;
    }

    void add(const NamedFile& source, const Entry& entry) {
        Placed placed{&source, entry};
        std::tie(placed.skip, placed.cause) = complete(placed.entry, source.file);
        if (placed.skip == Skip::none && is_merged(placed)) return;
        result.push_back(std::move(placed));
    }

    std::vector<Placed> result;

private:
    using Outcome = std::pair<Skip, std::string>;

    template <class Key>
    static const std::set<Anchor>& find(const std::map<Key, std::set<Anchor>>& table, const Key& key) {
        static const std::set<Anchor> nowhere;
        const auto found = table.find(key);
        return found == table.end() ? nowhere : found->second;
    }

    /// The guarded ports that have the MAC: by the forwarding table, or for a routed port as a neighbour.
    [[nodiscard]] std::set<Anchor> sightings(const Entry& entry, const MacAddress& mac) const {
        auto found = find(whereabouts_.forwarding, mac);
        for (const auto& neighbour : find(whereabouts_.neighbours, entry.prefix.address()))
            if (neighbour.mac == mac) found.insert(neighbour);
        std::erase_if(found, [&](const Anchor& anchor) {
            const bool other_vlan =
                entry.vlan && anchor.vlan.is_tagged() && anchor.vlan.outer != entry.vlan->outer;
            return !ports_.contains(anchor.port) || other_vlan;
        });
        return found;
    }

    /// A DUID may hold the MAC of another interface, or none. The neighbour table then knows better.
    void improve_mac(Entry& entry) const {
        const auto& neighbours = find(whereabouts_.neighbours, entry.prefix.address());
        if ((!entry.macs.empty() && !entry.mac_is_guess) || neighbours.size() != 1) return;
        entry.macs = {neighbours.begin()->mac};
        entry.mac_is_guess = false;
    }

    Outcome locate(Entry& entry) const {
        if (entry.macs.empty()) return {Skip::no_mac, "no MAC is known for it, so its port cannot be found"};
        std::set<std::pair<IfIndex, Vlan>> places;
        const KnownPort* trusted = nullptr;
        for (const auto& mac : entry.macs) {
            for (const auto& anchor : sightings(entry, mac)) {
                const KnownPort& port = ports_.at(anchor.port);
                if (port.trusted[entry.prefix.family()])
                    trusted = &port;
                else
                    places.emplace(anchor.port, anchor.vlan);
            }
        }
        const auto mac = to_string(entry.macs[0]);
        if (places.empty() && trusted != nullptr)
            return {Skip::trusted, fmt::format("{} is behind the trusted port {}", mac, trusted->name)};
        if (places.empty())
            return {
                Skip::not_found,
                mac + " is on no guarded port: the guest is off or silent, or all its frames are dropped"};
        if (places.size() > 1) return {Skip::ambiguous, mac + " is on several ports or VLANs"};
        entry.port = ports_.at(places.begin()->first).name;
        if (!entry.vlan) entry.vlan = places.begin()->second;
        return {};
    }

    /// A sheet's "interface" may be the guest's own, such as eth0. A floating address rightly has its MAC on
    /// another of its ports.
    [[nodiscard]] Outcome check_named_port(const Entry& entry) const {
        if (auto located = entry;
            locate(located).first == Skip::none && !named_.contains({entry.prefix, located.port}))
            return {Skip::ambiguous,
                    fmt::format("its MAC is on {}, not on {}: correct the row, or insist with --port",
                                located.port, entry.port)};
        if (const auto port = by_name_.find(entry.port);
            port != by_name_.end() && port->second->trusted[entry.prefix.family()])
            return {Skip::trusted, entry.port + " is trusted, and needs no bindings"};
        return {};
    }

    Outcome complete(Entry& entry, const LeaseFile& file) const {
        if (!entry.ended.empty()) return {Skip::ended, entry.ended};
        if (!entry.doubt.empty()) return {Skip::ambiguous, std::string(entry.doubt)};
        entry.port = port_named_by(entry);
        if (entry.expires && *entry.expires <= now_)
            return {Skip::expired, "it expired at " + local_text(*entry.expires)};
        if (const auto bindable = check_bindable(entry.prefix); !bindable)
            return {Skip::ended, bindable.error()};
        if (file.is_of_server())
            improve_mac(entry);
        else if (!chosen_.empty() && !file.has_several_hosts)
            entry.port = chosen_;
        if (!chosen_.empty() && !entry.port.empty() && entry.port != chosen_)
            return {Skip::other_port, "it is of " + entry.port};
        if (!entry.port.empty())
            return file.format == Format::table && chosen_.empty() ? check_named_port(entry) : Outcome{};

        auto outcome = locate(entry);
        if (outcome.first == Skip::none && !chosen_.empty() && entry.port != chosen_)
            return {Skip::other_port, "it is on " + entry.port};
        if (!entry.names.empty())
            outcome.second = in_quotes(entry.names.front()) + " is no guest's port here" +
                             (outcome.second.empty() ? ", so its MAC places it" : ", and " + outcome.second);
        return outcome;
    }

    /// Rows for one manual binding add up. Of two others for one address on a link, the first counts.
    bool is_merged(Placed& placed) {
        const auto& entry = placed.entry;
        const bool manual = entry.method == Method::manual;
        const auto port = by_name_.find(entry.port);
        const auto scope = manual || port == by_name_.end() ? entry.port : port->second->bridge;
        const auto [slot, is_new] =
            seen_.try_emplace({entry.prefix, manual, scope, entry.vlan.value_or(Vlan{})}, result.size());
        if (is_new) return false;

        Placed& first = result.at(slot->second);
        if (const auto merged = merge_macs(first.entry.macs, entry.macs); manual && merged) {
            first.entry.macs = *merged;
            first.entry.expires = first.entry.expires && entry.expires
                                      ? std::max(first.entry.expires, entry.expires)
                                      : std::nullopt;
            return true;
        }
        placed.skip = Skip::duplicate;
        placed.cause = fmt::format(
            "{}:{} has it too{}", first.source->name, first.entry.line,
            manual ? fmt::format(", and a binding has at most {} MACs", max_macs_per_binding) : "");
        return false;
    }

    const std::map<IfIndex, KnownPort>& ports_;
    const FdbAndNeighbours& whereabouts_;
    const std::string& chosen_;
    WallSecond now_;
    std::map<std::string, const KnownPort*> by_name_;
    std::set<std::pair<Prefix, std::string>> named_;
    std::map<std::tuple<Prefix, bool, std::string, Vlan>, std::size_t> seen_;
};

}  // namespace

std::map<IfIndex, KnownPort> known_ports(const savi::Json& rows) {
    std::map<IfIndex, KnownPort> ports;
    for (const auto& port : rows)
        if (port.at("checks").at(0) == "savi")
            ports[IfIndex{port.at("ifindex").get<std::uint32_t>()}] = {
                port.at("name").get<std::string>(),
                port.at("link").get<std::string>(),
                {port.at("ipv4").at("trust") == true, port.at("ipv6").at("trust") == true}};
    return ports;
}

std::string_view to_string(Skip skip) {
    constexpr std::array<std::string_view, 9> names{
        "none", "expired", "ended", "no_mac", "not_found", "trusted", "ambiguous", "other_port", "duplicate"};
    return names.at(std::to_underlying(skip));
}

Result<std::vector<Placed>> place(const std::vector<NamedFile>& sources,
                                  const std::map<IfIndex, KnownPort>& ports, const FdbAndNeighbours& tables,
                                  const std::string& chosen_port, WallSecond now) {
    Placer placer(ports, tables, chosen_port, now);
    std::map<Prefix, const Entry*> latest;
    std::string named_port;
    for (const auto& source : sources) {
        for (const auto& entry : source.file.entries) {
            if (source.file.is_journal()) latest[entry.prefix] = &entry;
            placer.announce(entry);
            if (source.file.has_several_hosts) continue;
            const auto port = placer.port_named_by(entry);
            if (named_port.empty()) named_port = port;
            if (!chosen_port.empty() && !port.empty() && port != named_port)
                return Failure(
                    fmt::format("{}:{}: --port is for the bindings of one port, but these are of {} and {}",
                                source.name, entry.line, named_port, port));
        }
    }

    for (const auto& source : sources)
        for (const auto& entry : source.file.entries)
            if (!source.file.is_journal() || latest.at(entry.prefix) == &entry) placer.add(source, entry);
    return std::move(placer.result);
}

}  // namespace savi::leases
