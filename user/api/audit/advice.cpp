#include "api/audit/advice.hpp"

#include <fmt/ranges.h>

#include "core/explain/explain.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

class Adviser {
public:
    Adviser(const Audit& audit, const Audit::Entry& row, const Assessment& assessment)
        : model_(audit.model),
          siblings_(audit.senders().at(Audit::sender_of(row))),
          row_(row),
          is_(assessment) {}

    /// Declares the guest first, if it is not.
    [[nodiscard]] std::vector<std::string> declaration() const {
        if (is_.guest() != nullptr || !own_mac_) return {};
        return {fmt::format("savictl guest set {0} --port {1} --mac {0}", to_string(*own_mac_),
                            shell_word(is_.port().name))};
    }

    /// Empty if only its port can be named.
    [[nodiscard]] std::string guest_option() const {
        if (is_.guest() != nullptr) return savi::guest_option(model_, *is_.guest());
        return own_mac_ ? "--guest " + to_string(*own_mac_) : "";
    }

    /// One command covers all of the sender's rows for the address, since a second would replace the first.
    [[nodiscard]] std::string binding(const IpAddress& address, const std::string& guests,
                                      bool is_shared = false) const {
        std::set<MacAddress> macs;
        auto vrrp = VrrpId::none;
        for (const auto& other : siblings_)
            if (other.address == address && other.finding != Finding::another && other.is_listed())
                macs.insert({is_.current(other.mac), is_.current(other.named)});
        for (const auto& present : is_.nic() != nullptr ? is_.nic()->bindings : std::vector<GuestBinding>())
            if (present.prefix == Prefix(address))
                std::ranges::copy(present.macs_on(is_.nic()->mac), std::inserter(macs, macs.end()));
        if (own_mac_ && is_bound_here(address)) macs.insert(*own_mac_);
        std::erase_if(macs, [&](const MacAddress& mac) {
            if (!guests.empty()) vrrp = vrrp_id_of(mac).value_or(vrrp);
            return !guests.empty() && vrrp_id_of(mac);
        });
        auto text = fmt::format("savictl binding add {} {}", to_string(address),
                                guests.empty() ? "--port " + shell_word(is_.port().name) : guests);
        const bool is_implied = is_shared || (own_mac_ && (macs.empty() || macs == std::set{*own_mac_}) &&
                                              (is_.guest() == nullptr || is_.guest()->nics.size() == 1));
        if (!is_implied && macs.empty() && own_mac_) macs.insert(*own_mac_);
        if (!is_implied && macs.size() + (vrrp != VrrpId::none ? 1 : 0) > max_macs_per_binding)
            text += " --mac any";
        else if (!is_implied)
            for (const auto& mac : macs) text += " --mac " + to_string(mac);
        if (row_.vlan.is_tagged()) text += " --vlan " + to_string(row_.vlan);
        return vrrp != VrrpId::none ? fmt::format("{} --vrrp {}", text, std::to_underlying(vrrp)) : text;
    }

    /// Empty if there is none.
    [[nodiscard]] std::string command() const {
        if (const auto flags = setting(); !flags.empty())
            return fmt::format("savictl port set {} {}",
                               guest_option().empty() ? shell_word(is_.port().name) : guest_option(), flags);
        if (!is_.is_about_address() || row_.is_summary || row_.finding == Finding::other) return {};
        // A VRRP router's own address passes from the virtual MAC once it has the group's.
        for (const auto& other : siblings_)
            if (vrrp_id_of(row_.mac) && is_bound_here(*row_.address) && other.finding == Finding::own &&
                (other.mac == row_.mac || other.named == row_.mac) && !is_bound_here(other.address.value()))
                return binding(*other.address, guest_option());
        return binding(*row_.address, guest_option());
    }

    /// One that takes what is another's, or tries many addresses, may have hit upon a quiet neighbour's.
    [[nodiscard]] bool is_suspect() const {
        return std::ranges::any_of(siblings_, [](const Audit::Entry& other) {
            return other.is_listed() &&
                   (other.finding == Finding::another || (other.finding == Finding::own && other.is_summary));
        });
    }

private:
    [[nodiscard]] bool is_bound_here(const IpAddress& address) const {
        return std::ranges::count(model_.table().owners_of({is_.link(), Prefix(address)}), is_.port().index,
                                  [](const Binding* owner) { return owner->key.port; }) != 0;
    }

    [[nodiscard]] std::string setting() const {
        const auto family = to_string(row_.address.value_or(IpAddress()).family());
        const auto doubled =
            std::min<std::uint64_t>(2ULL * row_.too_low, info_of(PortSetting::max_bindings).most);
        const auto most_macs = is_.port().policy.max_macs;
        const auto is_over_limit = [](const Audit::Entry& other) {
            return other.reason == DropReason::mac_limit;
        };
        switch (row_.reason) {
            case DropReason::unbound_source:
                return row_.is_summary && (row_.finding == Finding::leak || row_.finding == Finding::foreign)
                           ? "--forwarding true"
                           : "";
            case DropReason::rogue_dhcp_server: return fmt::format("--dhcp-trust true --family {}", family);
            case DropReason::rogue_router:
                return row_.too_low > 1
                           ? ""
                           : fmt::format("--router-advertisements {}", row_.too_low == 0 ? "routes" : "all");
            case DropReason::dhcp_relay: return "--dhcp-relay true";
            case DropReason::bpdu: return "--block-bpdu false";
            case DropReason::blocked_query: return "--block-queries false";
            case DropReason::blocked_version: return fmt::format("--block-{} false", family);
            case DropReason::rate_limit: return fmt::format("--rate-limit {}", doubled);
            case DropReason::mac_limit:
            case DropReason::dhcp_limit:
                if (const auto& policy = is_.port().policy; most_macs == 0)
                    return fmt::format("--max-bindings {}",
                                       std::max<std::uint64_t>(
                                           {doubled, policy.ipv4.max_bindings, policy.ipv6.max_bindings}));
                return fmt::format(
                    "--max-macs {}",
                    most_macs + std::max<std::ptrdiff_t>(std::ranges::count_if(siblings_, is_over_limit), 1));
            default: return {};
        }
    }

    /// The MAC of the guest's NIC. Unset where the port leads to a network.
    [[nodiscard]] std::optional<MacAddress> find_own_mac() const {
        const Port& port = is_.port();
        if (is_.nic() != nullptr) return is_.nic()->mac;
        if (!port.is_guest_device || !is_.is_present()) return std::nullopt;
        std::vector<MacAddress> macs;
        for (const Binding* bound : model_.table().on_port(port.index)) macs.push_back(bound->mac());
        for (const auto& other : siblings_) macs.push_back(other.mac);
        std::erase_if(macs, [&](const MacAddress& mac) {
            const auto holder = model_.macs().holder(mac_key(port, row_.vlan, mac));
            return mac.is_zero() || vrrp_id_of(mac) || model_.guests().find(mac) ||
                   (holder != port.index && (holder != IfIndex::none || !port.has_peer(mac)));
        });
        const auto of_peer = std::ranges::find_if(macs, std::bind_front(&Port::has_peer, &port));
        if (of_peer != macs.end()) return *of_peer;
        return macs.empty() ? std::nullopt : std::optional(macs.front());
    }

    const Model& model_;
    const Audit::Entries& siblings_;
    const Audit::Entry& row_;
    const Assessment& is_;
    std::optional<MacAddress> own_mac_ = find_own_mac();
};

std::vector<std::string> commands_to_share(const Audit& audit, const Audit::Entry& row, const Adviser& own) {
    auto commands = own.declaration();
    std::set guests{own.guest_option()};
    for (const Audit::Entry* rival : audit.rivals_of(row)) {
        const Assessment assessment(audit, *rival);
        const Adviser other(audit, *rival, assessment);
        std::ranges::move(other.declaration(), std::back_inserter(commands));
        guests.insert(other.guest_option());
    }
    if (guests.contains("") || !row.address) return {};
    std::ranges::sort(commands);
    commands.push_back(own.binding(*row.address, fmt::to_string(fmt::join(guests, " ")), true));
    return commands;
}

}  // namespace

Advice advice_for(const Audit& audit, const Audit::Entry& row, const Assessment& assessment) {
    // No command can name a guest that is neither there nor declared.
    if (row.finding == Finding::another || row.passes_since != never ||
        (!assessment.is_present() && assessment.guest() == nullptr))
        return {};
    const Adviser adviser(audit, row, assessment);
    if (row.finding == Finding::contested) return {.if_shared = commands_to_share(audit, row, adviser)};
    const auto command = adviser.command();
    if (command.empty()) return {};
    Advice advice{adviser.declaration(),
                  row.finding == Finding::own && row.probed != Time::min() && !adviser.is_suspect()};
    advice.commands.push_back(command);
    return advice;
}

}  // namespace savi
