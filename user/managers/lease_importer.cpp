#include "managers/lease_importer.hpp"

#include <nlohmann/json.hpp>

#include "kernel/netlink/host_facts.hpp"
#include "sources/lease_files/placement.hpp"
#include "util/log.hpp"

namespace savi::agent {
namespace {

constexpr Duration lease_retry_interval = std::chrono::minutes(1);

/// A guest can forge an entry of the forwarding table, and a quiet one has none.
Result<> prefer_declared(FdbAndNeighbours& tables, api::Client& client, const Interfaces& interfaces) {
    api::Arguments request{{"command", "guest list"}};
    return client.for_each_row(request, [&](const Json& guest) {
        for (const auto& nic : guest.at("nics")) {
            const auto mac = MacAddress::parse(api::text(nic.at("mac"))).value();
            auto& places = tables.forwarding[mac];
            const Interface* port =
                nic.at("state") == "present" ? interfaces.find(api::text(nic.at("port"))) : nullptr;
            std::erase_if(places,
                          [&](const Anchor& seen) { return port == nullptr || seen.port != port->index; });
            if (port != nullptr && places.empty())
                places.insert({port->index, Vlan::parse(api::text(nic.at("tag"), "0")).value(), mac});
        }
    });
}

}  // namespace

LeaseImporter::LeaseImporter()
    : files_([](std::string_view text,
                const std::string& name) { return leases::parse_lease_file(text, name, wall_second()); },
             leases::max_file_mebibytes) {}

Result<> LeaseImporter::import(View& view, Session& session, const Interfaces& interfaces,
                               std::size_t known_nics) {
    std::vector<leases::NamedFile> sources;
    View faults;
    const auto paths = leases::in_servers_order({view.lease_files.begin(), view.lease_files.end()});
    std::erase_if(unplaced_, [&](const auto& entry) { return std::ranges::count(paths, entry.first) == 0; });
    // While any has leases left, all are read, since a later one may overrule it.
    if (std::ranges::all_of(paths, [&](const auto& path) {
            return unplaced_.contains(path) && unplaced_.at(path).empty();
        })) {
        files_.sweep();
        return {};
    }
    for (const auto& path : paths) {
        const leases::LeaseFile* file = files_.get(path, faults);
        if (file == nullptr) continue;
        if (!file->is_of_server()) {
            faults.warnings.push_back(printable(path.string()) + " is not the lease file of a DHCP server");
            continue;
        }
        const auto [wanted, is_new] = unplaced_.try_emplace(path);
        sources.push_back({path.string(), *file});
        std::set<Lease> left;
        for (const auto& entry : file->entries)
            if (is_new || wanted->second.contains({entry.prefix, entry.macs}))
                left.emplace(entry.prefix, entry.macs);
        wanted->second = std::move(left);
        if (is_new) next_try_ = {};
    }
    files_.sweep();
    std::ranges::move(faults.warnings, std::back_inserter(view.warnings));
    if (std::ranges::all_of(unplaced_, [](const auto& entry) { return entry.second.empty(); })) return {};

    auto tables = read_fdb_and_neighbours().value_or(FdbAndNeighbours{});
    std::set<Anchor> sightings;
    for (const auto& [path, waiting] : unplaced_)
        for (const auto& [prefix, macs] : waiting)
            if (const auto seen = tables.forwarding.find(macs.empty() ? MacAddress{} : macs.front());
                seen != tables.forwarding.end())
                sightings.insert(seen->second.begin(), seen->second.end());
    const std::tuple circumstances(known_nics, interfaces.all().size(), std::move(sightings));
    if (circumstances == last_try_ && BootClock::now() < next_try_) return {};

    const auto ports = session.client().rows({{"command", "port list"}});
    if (!ports) return Failure(ports.error());
    if (auto listed = prefer_declared(tables, session.client(), interfaces); !listed) return listed;
    const auto placed = leases::place(sources, leases::known_ports(*ports), tables, "", wall_second());
    if (!placed) return Failure(placed.error());

    std::vector<leases::Entry> found;
    std::map<std::filesystem::path, std::set<Lease>> still_unplaced;
    for (const auto& each : *placed) {
        using enum leases::Skip;
        // The placement may have bettered the MAC, so the lease is looked up by its address.
        const auto& waiting = unplaced_.at(each.source->name);
        const auto lease = waiting.lower_bound({each.entry.prefix, {}});
        if (lease == waiting.end() || lease->first != each.entry.prefix) continue;
        if (each.skip == none) found.push_back(each.entry);
        if (each.skip == not_found || each.skip == no_mac || each.skip == ambiguous)
            still_unplaced[each.source->name].insert(*lease);
    }
    const auto refusals = session.import(found, true);
    if (!refusals) return Failure(refusals.error());
    for (const auto& refusal : *refusals) log::warning("the lease of {}", refusal);
    for (const auto& source : sources) unplaced_[source.name] = std::move(still_unplaced[source.name]);
    last_try_ = circumstances;
    next_try_ = BootClock::now() + lease_retry_interval;
    return {};
}

}  // namespace savi::agent
