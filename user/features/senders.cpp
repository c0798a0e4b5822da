#include "features/senders.hpp"

#include <nlohmann/json.hpp>

#include "api/commands/request.hpp"
#include "kernel/maps/layout.hpp"
#include "util/text.hpp"

namespace savi {

using SenderMap = BpfMap<savi_sender_key, savi_sender>;

Senders::Senders(const Programs& programs, savi_check check)
    : maps_{SenderMap(programs.map(MapName::map_e_senders)), SenderMap(programs.map(MapName::other_senders))},
      check_(check) {}

api::Option Senders::limit_option() {
    return {"--limit", "The first so many (default: 20, at most 1000)", "N"};
}

bool Senders::is_checked(const Port* port) const {
    return port != nullptr &&
           (check_ == SAVI_CHECK_MAP_E ? port->policy.checks.map_e : port->policy.checks.udplite);
}

std::vector<Sender> Senders::worst(const api::Request& request) const {
    const std::size_t limit = request.has("limit") ? request.number("limit", 1, 1000) : 20;
    std::vector<Sender> found;
    for (const auto& map : maps_)
        map.scan([&](const savi_sender_key& key, const savi_sender& value) {
            const IfIndex interface{key.ifindex};
            const auto family = layout::family(key.family);
            const auto reason = layout::reason(value.last_reason);
            if (key.check != check_ || !family || !reason ||
                !is_checked(request.model().ports().find(interface)))
                return;
            found.push_back({interface,
                             Prefix({*family, key.prefix.octets}, key.prefix_length),
                             value.packets,
                             layout::time(value.last_seen_ns),
                             {*family, value.last_source.octets},
                             *reason});
        });
    const auto end = found.begin() + static_cast<std::ptrdiff_t>(std::min(limit, found.size()));
    std::ranges::partial_sort(found, end, std::greater(), [](const Sender& sender) {
        return std::pair(sender.packets, sender.last_seen);
    });
    found.erase(end, found.end());
    return found;
}

void Senders::prune(const Ports& ports) const {
    for (const auto& map : maps_) {
        std::vector<savi_sender_key> gone;
        map.scan([&](const savi_sender_key& key, const savi_sender&) {
            if (key.check == check_ && !is_checked(ports.find(IfIndex{key.ifindex}))) gone.push_back(key);
        });
        for (const auto& key : gone) map.erase(key);
    }
}

Json sender_view(const Sender& sender, const Ports& ports) {
    return {{"interface", printable(ports.all().at(sender.interface).name)},
            {"source", to_string(sender.last_source)},
            {"packets", sender.packets},
            {"last_reason", info_of(sender.last_reason).name},
            {"last_seen", utc_text(to_second(to_wall_time(sender.last_seen)))}};
}

}  // namespace savi
