#include "core/methods/fcfs/group_reports.hpp"

#include <algorithm>

namespace savi {
namespace {

using namespace std::chrono_literals;

/// The default Older Version Querier Present Timeout of MLDv2.
constexpr Duration old_querier_timeout = 260s;
/// Queries are answered together, so that a storm of them costs one pass over the table each time.
constexpr Duration answer_delay = 200ms;
constexpr std::size_t most_groups_asked = 256;

}  // namespace

void GroupReports::join(const Claim& claim) {
    report(claim.link, std::array{solicited_node_group(claim.prefix.address())});
}

void GroupReports::on_query(const Link& link, const MldQuery& query, Time now) {
    if (query.version == MldVersion::v1) old_queriers_.put(link, {}, now + old_querier_timeout);
    auto* groups = asked_.find(link);
    if (groups == nullptr) groups = &asked_.put(link, {}, now + answer_delay);
    groups->insert(groups->size() < most_groups_asked ? query.group : IpAddress(Family::ipv6, {}));
}

void GroupReports::report(const Link& link, std::span<const IpAddress> groups) {
    const auto version = old_queriers_.find(link) != nullptr ? MldVersion::v1 : MldVersion::v2;
    for (const auto& frame : mld_reports(ports_.own_mac(link), groups, version))
        outbox_.send_upstream(link, frame);
}

void GroupReports::advance(Time now) {
    old_queriers_.erase_due(now);
    while (const auto link = asked_.first_due(now)) {
        const auto asked = std::move(*asked_.find(*link));
        asked_.erase(*link);
        std::set<IpAddress> groups;
        for (const Binding* row : table_.on_link(*link)) {
            if (row->key.method != Method::slaac && row->key.method != Method::send) continue;
            if (row->key.prefix.family() == Family::ipv4) continue;
            const auto group = solicited_node_group(row->key.prefix.address());
            if (asked.contains(group) || asked.contains(IpAddress(Family::ipv6, {}))) groups.insert(group);
        }
        report(*link, std::vector(groups.begin(), groups.end()));
    }
}

Time GroupReports::next_due() const {
    return std::min(old_queriers_.next_due(), asked_.next_due());
}

}  // namespace savi
