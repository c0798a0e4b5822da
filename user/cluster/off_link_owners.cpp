#include "cluster/off_link_owners.hpp"

#include <fmt/core.h>

namespace savi::cluster {
namespace {

constexpr Duration shortest_pause = std::chrono::seconds(2);
constexpr Duration longest_pause = std::chrono::minutes(1);
/// In a large cluster the reading takes only this fraction of the time.
constexpr int pause_factor = 50;

}  // namespace

std::size_t OffLinkOwners::port_count() const {
    const auto& ports = service_.model().ports();
    return ports.forwarders().size() + ports.advertisers().size();
}

Time OffLinkOwners::next_due() const {
    if (is_asking_ || (port_count() == 0 && known_ports_ == 0)) return never;
    return port_count() > known_ports_ ? Time{} : next_;
}

void OffLinkOwners::clear() {
    other_hosts_.set_owners_off_link({});
    is_complete_ = true;
}

void OffLinkOwners::advance(Time now) {
    if (now < next_due()) return;
    known_ports_ = port_count();
    next_ = now + shortest_pause;
    const Model& model = service_.model();
    std::set<Link> wanted;
    for (const auto* ports : {&model.ports().forwarders(), &model.ports().advertisers()})
        for (const auto index : *ports)
            wanted.merge(model.forwarding().links_of(model.ports().all().at(index)));
    ClusterQuery query{.kind = ClusterQuery::Kind::off_link};
    std::vector<Link> links;
    for (const auto& link : wanted) {
        const Port* bridge = model.ports().find(link.bridge);
        const auto network = bridge != nullptr ? own_.network_of(bridge->name) : "/";
        if (!ClaimId{.network = network}.is_shared()) continue;
        auto& words = query.links.emplace_back(
            std::vector{escaped(network), link.vlan.is_tagged() ? to_string(link.vlan) : "0"});
        for (const auto& subnet : model.facts().subnets_of(link)) words.push_back(to_string(subnet));
        links.push_back(link);
    }
    if (links.empty()) return clear();
    is_asking_ = true;
    service_.ask_cluster(query, [this, links, now](const Result<std::string>& answer) {
        is_asking_ = false;
        if (!answer) return;
        const auto end = BootClock::now();
        next_ = end + std::clamp((end - now) * pause_factor, shortest_pause, longest_pause);
        take(links, *answer);
    });
}

void OffLinkOwners::take(const std::vector<Link>& links, std::string_view answer) {
    const auto document = parse_document(answer).value_or(Document());
    const auto& lists = member(document, "links");
    if (!lists.is_array() || lists.size() != links.size()) return;
    std::set<Claim> claims;
    for (std::size_t i = 0; i < links.size(); ++i)
        for (const auto& text : lists.at(i))
            if (const auto prefix = Prefix::parse(text.is_string() ? text.get<std::string>() : "");
                prefix && prefix->length() != 0)
                claims.insert({links[i], *prefix});
    is_complete_ = member(document, "complete") == true;
    other_hosts_.set_owners_off_link(std::move(claims));
}

}  // namespace savi::cluster
