#include "kernel/bridge_rules.hpp"

#include <fmt/core.h>
#include <linux/if_ether.h>
#include <netinet/icmp6.h>
#include <zlib.h>

#include "util/file_descriptor.hpp"

namespace savi {
namespace {

using nft::Header;
using nft::Rule;
using nft::Side;

// The hooks of linux/netfilter_bridge.h, which cannot be included beside the C library's headers.
constexpr std::uint32_t prerouting_hook = 0;
constexpr std::uint32_t forward_hook = 2;
constexpr std::uint32_t output_hook = 3;

constexpr nft::Set withhold_ipv4{"withhold_ipv4"};
constexpr nft::Set withhold_ipv6{"withhold_ipv6"};
constexpr nft::Set hairpin{.name = "hairpin", .key = nft::Set::Key::port_pair};
constexpr nft::Set note_tagged{"note_tagged"};
constexpr nft::Set drop_tagged{"drop_tagged"};
constexpr nft::Set tagged{.name = "tagged", .dynamic = true};

struct Membership {
    const nft::Set& set;
    bool (*holds)(const PortRules&);
};

constexpr std::array<Membership, 5> memberships{{
    {withhold_ipv4, [](const PortRules& port) { return port.withhold_ipv4; }},
    {withhold_ipv6, [](const PortRules& port) { return port.withhold_ipv6; }},
    {hairpin, [](const PortRules& port) { return port.withhold_ipv4 || port.withhold_ipv6; }},
    {note_tagged, [](const PortRules& port) { return port.note_tagged; }},
    {drop_tagged, [](const PortRules& port) { return port.drop_tagged; }},
}};

Bytes type_bytes(std::uint16_t type) {
    return {static_cast<std::uint8_t>(type >> 8U), static_cast<std::uint8_t>(type)};
}

/// Instances differ in their pin directories.
std::string table_of(const std::filesystem::path& pin_dir) {
    std::error_code ignored;
    const auto path = (std::filesystem::weakly_canonical(pin_dir, ignored) / "").string();
    return fmt::format("savi_{:08x}", crc32_z(0, reinterpret_cast<const Bytef*>(path.data()), path.size()));
}

void add_tag_rules(nft::Batch& batch) {
    constexpr std::uint32_t ether_type_offset = 12;
    batch.add_chain("tagged_frame", std::nullopt);
    batch.add_rule(Rule("tagged_frame").port_in(Side::input, note_tagged).add_input_port_to(tagged));
    batch.add_rule(Rule("tagged_frame").port_in(Side::input, drop_tagged).drop());
    batch.add_chain("from_port", prerouting_hook);
    for (const std::uint16_t tag : {ETH_P_8021Q, ETH_P_8021AD})
        batch.add_rule(Rule("from_port")
                           .bytes_are(Header::link, ether_type_offset, type_bytes(tag))
                           .go_to("tagged_frame"));
}

constexpr std::uint32_t tag_size = 4;
constexpr std::uint32_t arp_sender_offset = 14;
constexpr std::uint32_t ipv6_source_offset = 8;
constexpr std::uint32_t ipv6_destination_offset = 24;
constexpr std::uint32_t ipv6_header_size = 40;
constexpr std::uint32_t nd_target_offset = 8;

/// The rules of is_withheld in bpf/egress.h, for frames with at most one VLAN tag, which the bridge has taken
/// off.
void add_conflict_check_rules(nft::Batch& batch, bool withhold_link_local) {
    const auto dad = [] {
        return Rule("not_ipv4")
            .protocol_is(ETH_P_IPV6)
            .bytes_are(Header::network, ipv6_source_offset, Bytes(16))
            .transport_is(IPPROTO_ICMPV6)
            .bytes_are(Header::transport, 0, {ND_NEIGHBOR_SOLICIT});
    };
    batch.add_rule(Rule("not_ipv4")
                       .protocol_is(ETH_P_ARP)
                       .bytes_are(Header::network, arp_sender_offset, Bytes(4))
                       .go_to("arp_probe"));
    if (!withhold_link_local)
        batch.add_rule(dad().bytes_are(Header::transport, nd_target_offset, {0xfe, 0x80}).accept());
    batch.add_rule(dad().go_to("dad"));
}

/// nftables finds no transport header behind a second tag. But a host takes for DAD only what comes from no
/// address to a solicited-node group.
void add_inner_tag_rules(nft::Batch& batch, bool withhold_link_local) {
    const auto carries = [](std::uint16_t type) {
        return Rule("inner_tag").bytes_are(Header::network, tag_size - 2, type_bytes(type));
    };
    const auto dad = [&] {
        return carries(ETH_P_IPV6)
            .bytes_are(Header::network, tag_size + ipv6_source_offset, Bytes(16))
            .bytes_are(Header::network, tag_size + ipv6_destination_offset,
                       {0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff});
    };
    batch.add_rule(carries(ETH_P_ARP)
                       .bytes_are(Header::network, tag_size + arp_sender_offset, Bytes(4))
                       .go_to("arp_probe"));
    if (!withhold_link_local)
        batch.add_rule(
            dad()
                .bytes_are(Header::network, tag_size + ipv6_header_size + nd_target_offset, {0xfe, 0x80})
                .accept());
    batch.add_rule(dad().go_to("dad"));
}

void add_withholding_rules(nft::Batch& batch, bool withhold_link_local) {
    for (const auto& [chain, ports] :
         {std::pair("arp_probe", withhold_ipv4), std::pair("dad", withhold_ipv6)}) {
        batch.add_chain(chain, std::nullopt);
        batch.add_rule(Rule(chain).port_pair_in(hairpin).accept());
        batch.add_rule(Rule(chain).port_in(Side::output, ports).drop());
    }
    // In a chain of its own, since nft 1.0.6 aborts on listing a rule that tests for a tag and reads past it.
    batch.add_chain("inner_tag", std::nullopt);
    add_inner_tag_rules(batch, withhold_link_local);
    batch.add_chain("not_ipv4", std::nullopt);
    // Newer kernels give the protocol behind a second tag, but for ARP their offsets still count from the
    // tag.
    batch.add_rule(Rule("not_ipv4")
                       .protocol_is(ETH_P_ARP)
                       .bytes_are(Header::network, tag_size - 2, type_bytes(ETH_P_ARP))
                       .go_to("inner_tag"));
    add_conflict_check_rules(batch, withhold_link_local);
    for (const std::uint16_t tag : {ETH_P_8021Q, ETH_P_8021AD})
        batch.add_rule(Rule("not_ipv4").protocol_is(tag).go_to("inner_tag"));
    for (const auto& [chain, hook] : {std::pair("forward", forward_hook), std::pair("output", output_hook)}) {
        batch.add_chain(chain, hook);
        batch.add_rule(Rule(chain).protocol_is(ETH_P_IP).accept());
        batch.add_rule(Rule(chain).go_to("not_ipv4"));
    }
}

}  // namespace

BridgeRules::BridgeRules(const std::filesystem::path& pin_dir) : table_(table_of(pin_dir)) {}

void BridgeRules::set(IfIndex port, const PortRules& rules) {
    const auto found = wanted_.find(port);
    const auto before = found == wanted_.end() ? PortRules{} : found->second;
    if (before == rules || (!before.any() && !rules.any())) return;
    changed_.try_emplace(port, before);
    noting_tags_ = noting_tags_ - (before.note_tagged ? 1 : 0) + (rules.note_tagged ? 1 : 0);
    if (!rules.any())
        wanted_.erase(port);
    else
        wanted_[port] = rules;
}

void BridgeRules::withhold_link_local(bool withhold) {
    needs_rewrite_ |= std::exchange(withhold_link_local_, withhold) != withhold;
}

void BridgeRules::write_table(nft::Batch& batch) const {
    batch.delete_table();
    batch.add_table();
    batch.add_set(tagged);
    for (const auto& [set, holds] : memberships) {
        nft::PortNames ports;
        for (const auto& [port, rules] : wanted_)
            if (holds(rules)) ports.insert(rules.name);
        batch.add_set(set);
        batch.add_ports(set, ports);
    }
    add_tag_rules(batch);
    add_withholding_rules(batch, withhold_link_local_);
}

void BridgeRules::write_changes(nft::Batch& batch) const {
    for (const auto& [set, holds] : memberships) {
        nft::PortNames added;
        nft::PortNames deleted;
        for (const auto& [port, before] : changed_) {
            if (holds(before)) deleted.insert(before.name);
            if (const auto now = wanted_.find(port); now != wanted_.end() && holds(now->second))
                added.insert(now->second.name);
        }
        std::erase_if(added, [&](const std::string& name) { return deleted.erase(name) != 0; });
        batch.add_ports(set, added);
        batch.delete_ports(set, deleted);
    }
}

/// It stays open, since to close one can wait for the kernel to free what was deleted.
netlink::Socket* BridgeRules::socket() {
    if (!socket_)
        if (auto opened = netlink::Socket::open(0, NETLINK_NETFILTER)) socket_ = *std::move(opened);
    return socket_ ? &*socket_ : nullptr;
}

std::expected<void, int> BridgeRules::send(nft::Batch& batch) {
    if (socket() == nullptr) return std::unexpected(errno);
    const auto sent = batch.commit(*socket());
    if (!sent) socket_.reset();
    return sent;
}

void BridgeRules::commit() {
    if (changed_.empty() && !needs_rewrite_) return;
    if (wanted_.empty()) return remove();
    if (written_ && !needs_rewrite_) {
        nft::Batch batch(table_);
        write_changes(batch);
        changed_.clear();
        if (send(batch)) return;
    }
    changed_.clear();
    needs_rewrite_ = false;
    nft::Batch batch(table_);
    write_table(batch);
    const auto sent = send(batch);
    error_ = sent ? "" : error_text(sent.error());
    written_ = sent ? nft::identify(*socket(), table_) : std::nullopt;
}

void BridgeRules::inspect() {
    if (wanted_.empty()) return;
    const auto present = written_ && socket() != nullptr ? nft::identify(*socket(), table_) : std::nullopt;
    needs_rewrite_ |= !written_ || (present && present != written_);
}

bool BridgeRules::exists() {
    return socket() != nullptr && nft::identify(*socket(), table_) != nft::TableIdentity{};
}

void BridgeRules::remove() {
    nft::Batch batch(table_);
    batch.delete_table();
    if (exists()) std::ignore = send(batch);
    wanted_.clear();
    changed_.clear();
    noting_tags_ = 0;
    needs_rewrite_ = false;
    written_.reset();
    error_.clear();
}

nft::PortNames BridgeRules::take_tagged() {
    if (!written_ || socket() == nullptr) return {};
    auto ports = nft::ports_in(*socket(), table_, tagged);
    nft::Batch batch(table_);
    if (!ports.empty()) batch.flush(tagged);
    std::ignore = send(batch);
    return ports;
}

}  // namespace savi
