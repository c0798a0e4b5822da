#include "kernel/maps/restore.hpp"

#include <algorithm>

#include "kernel/maps/layout.hpp"

namespace savi {
namespace {

/// The valid entries of the ports that still exist.
class PinnedEntries {
public:
    struct Entry {
        BindingKey key;
        /// The database has a row for it.
        bool is_matched = false;
        savi_binding value;
    };

    PinnedEntries(const Pins& earlier, const Ports& ports, std::size_t expected)
        : maps(earlier), ports_(ports) {
        all.reserve(expected + expected / 8);
        maps.scan_bindings([&](const BindingKey& key, const savi_binding& value) {
            if (value.valid != 0 && ports.find(key.port) != nullptr && !earlier.has_forgotten(key.port))
                all.push_back({key, false, value});
        });
        std::ranges::sort(all, {}, &Entry::key);
    }

    Entry* find(const BindingKey& key) {
        const auto found = std::ranges::lower_bound(all, key, {}, &Entry::key);
        return found != all.end() && found->key == key ? &*found : nullptr;
    }

    [[nodiscard]] NamedBinding row_of(const Entry& entry) const {
        const Port& port = ports_.all().at(entry.key.port);
        NamedBinding row{port.name, port.bridge_name, layout::binding(entry.key, entry.value)};
        row.binding.link = port.link_of(entry.key.vlan);
        return row;
    }

    Maps maps;
    std::vector<Entry> all;

private:
    const Ports& ports_;
};

/// Updates a stored row from the maps, and returns whether it survives. `same_port` had the row's port name.
bool survives(NamedBinding& row, const Port* same_port, PinnedEntries& entries, Time now) {
    auto key = row.binding.key;
    if (same_port != nullptr) key.port = same_port->index;
    auto* mapped = entries.find(key);
    // A dormant lease does not belong to a port that merely has its last port's name.
    if ((row.absent_since != never || row.awaits_room) && mapped == nullptr) same_port = nullptr;
    if (same_port != nullptr) row.port = same_port->name;  // it may have been renamed meanwhile
    const bool manual = key.method == Method::manual;
    if (mapped != nullptr) mapped->is_matched = true;
    if (mapped != nullptr && !manual) {
        auto newer = entries.row_of(*mapped);
        // The maps do not say which link it was learned on, and the port may have moved since.
        newer.bridge = std::move(row.bridge);
        newer.binding.link.vlan = row.binding.link.vlan;
        newer.nic = row.nic;
        if (newer.binding.mac() == row.binding.mac()) newer.binding.lease = row.binding.lease;
        row = std::move(newer);
        return info_of(row.binding.source).stored;
    }
    key.method = Method::manual;
    const bool lasts =
        row.binding.expires > now || (row.binding.lease.open_ended && row.absent_since == never);
    return lasts &&
           (manual || same_port == nullptr || !entries.maps.covers(key) || entries.find(key) != nullptr);
}

/// Sorts by the table's key, which makes it fastest to fill and walk. Rivals for one address come last,
/// oldest first.
std::vector<std::size_t> order_of(const std::deque<NamedBinding>& rows) {
    struct Place {
        bool is_learned = false;
        Time contested_since = Time::min();
        BindingKey key;
        std::size_t position = 0;
    };
    std::vector<Place> places;
    places.reserve(rows.size());
    for (const auto& row : rows)
        places.push_back({.is_learned = row.binding.key.method != Method::manual,
                          .key = row.binding.key,
                          .position = places.size()});
    const auto prefix_at = [](const Place& place) -> const Prefix& { return place.key.prefix; };
    std::ranges::sort(places, {}, prefix_at);
    for (std::size_t i = 1; i < places.size(); ++i)
        if (prefix_at(places[i - 1]) == prefix_at(places[i]))
            for (auto& rival : std::span(places).subspan(i - 1, 2))
                rival.contested_since = rows[rival.position].binding.created;
    std::ranges::sort(places, {}, [](const Place& place) {
        return std::tie(place.is_learned, place.contested_since, place.key);
    });
    std::vector<std::size_t> order(places.size());
    std::ranges::transform(places, order.begin(), &Place::position);
    return order;
}

/// A row is large, so each is moved only once.
void rearrange(std::deque<NamedBinding>& rows, std::vector<std::size_t> order) {
    for (std::size_t first = 0; first < rows.size(); ++first) {
        if (order[first] == first) continue;
        auto displaced = std::move(rows[first]);
        for (auto place = first;;) {
            const auto source = std::exchange(order[place], place);
            if (source == first) {
                rows[place] = std::move(displaced);
                break;
            }
            rows[place] = std::move(rows[source]);
            place = source;
        }
    }
}

}  // namespace

std::deque<NamedBinding> surviving_bindings(std::deque<NamedBinding> stored, const Pins& earlier,
                                            const Ports& ports, Time now) {
    {
        PinnedEntries entries(earlier, ports, stored.size());
        const auto earlier_names = earlier.port_names();
        auto kept = stored.begin();
        for (auto& row : stored) {
            const auto named = earlier_names.find(row.port);
            if (!survives(row, named != earlier_names.end() ? ports.find(named->second) : nullptr, entries,
                          now))
                continue;
            if (&*kept != &row) *kept = std::move(row);
            ++kept;
        }
        stored.erase(kept, stored.end());
        // Keep expired entries too: a renewal may wait in the ring. If not, the timers remove them.
        for (const auto& entry : entries.all) {
            if (entry.is_matched) continue;
            if (auto row = entries.row_of(entry); info_of(row.binding.source).stored)
                stored.push_back(std::move(row));
        }
    }
    rearrange(stored, order_of(stored));
    return stored;
}

}  // namespace savi
