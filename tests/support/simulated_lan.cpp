#include "support/simulated_lan.hpp"

namespace savi::test {
namespace {

constexpr Duration latency = 100us;
constexpr std::size_t ethernet_size = 14;

}  // namespace

Heard::Heard(const Bytes& bytes)
    : destination(MacAddress::from(bytes)),
      source(MacAddress::from(ByteView(bytes).subspan(6))),
      reply_to(source) {
    const EtherType type{Reader(ByteView(bytes).subspan(12)).u16()};
    const auto packet = ByteView(bytes).subspan(ethernet_size);
    if (type == EtherType::arp) {
        sender = {Family::ipv4, packet.subspan(14)};
        reply_to = MacAddress::from(packet.subspan(8));
        nd = decode_arp(packet);
    } else if (type == EtherType::ipv4) {
        sender = {Family::ipv4, packet.subspan(12)};
        const auto port = Reader(packet.subspan(22)).u16();
        if (port == 67 || port == 68) dhcp = decode_dhcp4(packet.subspan(28));
    } else if (type == EtherType::ipv6) {
        sender = {Family::ipv6, packet.subspan(8)};
        if (packet[6] != 58) return;
        nd = decode_nd(packet, 40);
        is_ping = Icmp6Type{packet[40]} == Icmp6Type::echo_request;
    }
}

Bytes conflict_check_frame(const MacAddress& from, const IpAddress& target) {
    if (target.family() == Family::ipv4) return encode(arp_probe(from, from, target), {});
    return encode(icmp_frame(from, ip("::"), solicited_node_group(target),
                             Bytes{135} + zeros(7) + raw(to_string(target))),
                  {});
}

Bytes answer_frame(const MacAddress& from, const IpAddress& target, const Heard& question) {
    if (target.family() == Family::ipv4)
        return ethernet(
            from,
            with(arp(2, from, to_string(target), to_string(question.sender)), 20, raw(question.reply_to)),
            question.reply_to);
    return encode(question.sender.is_unspecified()
                      ? defending_advertisement(from, {from, target}, question.source)
                      : neighbour_advertisement({from, target}, {question.source, question.sender}),
                  {});
}

std::optional<IpAddress> asked_in(const Heard& heard) {
    if (!heard.nd) return std::nullopt;
    if (const auto* check = std::get_if<ConflictCheck>(&*heard.nd)) return check->target;
    const auto* solicitation = std::get_if<NeighbourSolicitation>(&*heard.nd);
    if (solicitation == nullptr || solicitation->target == solicitation->source) return std::nullopt;
    return solicitation->target;
}

SimulatedLan::SimulatedLan(const std::string& config) {
    for (std::size_t number = 0; number < host_count; ++number) {
        auto& added = *hosts_.emplace_back(
            std::make_unique<SimulatedHost>(static_cast<int>(number), config, now, etcd));
        added.on_sent = [this, number](IfIndex port, const Bytes& frame) {
            later(latency, [this, number, port, frame] {
                if (port == SimulatedHost::uplink_index)
                    switch_frame(number, frame);
                else
                    on_heard({number, port}, Heard(frame));
            });
        };
        added.on_passed = [this, number](IfIndex port, const Bytes& frame) {
            if (port != SimulatedHost::uplink_index) on_passed({number, port}, Heard(frame));
        };
        added.start_savid();
    }
}

void SimulatedLan::run(Duration span) {
    const auto end = now + span;
    for (;;) {
        auto next = agenda_.empty() ? never : agenda_.begin()->first;
        SimulatedHost* first = nullptr;
        for (const auto& each : hosts_) {
            const auto due = std::max(each->next_due(), now);
            if (due >= next) continue;
            next = due;
            first = each.get();
        }
        if (next > end) break;
        now = next;
        if (first != nullptr)
            first->advance();
        else
            agenda_.extract(agenda_.begin()).mapped()();
    }
    now = end;
}

void SimulatedLan::switch_frame(std::size_t from, const Bytes& frame) {
    const auto only = forwarding_.learn(from, frame);
    for (std::size_t to = 0; to <= host_count; ++to) {
        if (to == from || only.value_or(to) != to) continue;
        if (to == host_count)
            reach_router(Heard(frame));
        else
            host(to).receive(SimulatedHost::uplink_index, frame);
    }
}

void SimulatedLan::reach_router(const Heard& heard) {
    const auto send_back = [this](const Bytes& frame) {
        later(latency, [this, frame] { switch_frame(host_count, frame); });
    };
    if (asked_in(heard) == router.address) send_back(answer_frame(router.mac, router.address, heard));
    if (!heard.dhcp) return;
    const auto reply = server_.serve(*heard.dhcp, now);
    on_served(heard, reply);
    if (!reply || reply->leases.empty()) return;
    const auto own = to_string(router.address);
    const auto granted = to_string(reply->leases.front().prefix.address());
    const auto relay = to_string(heard.dhcp->relayed ? heard.sender : ip("0.0.0.0"));
    const Bootp header{.operation = 2,
                       .transaction = std::to_underlying(reply->transaction),
                       .yours = granted,
                       .relay = relay,
                       .hardware = reply->hardware.value(),
                       .options = type4(reply->kind == DhcpKind::offer ? 2 : 5) + option4(54, raw(own)) +
                                  option4(51, be32(ModelServer::lease_time / 1s)) +
                                  option4(1, raw("255.255.255.0")) + option4(3, raw(own))};
    if (heard.dhcp->relayed)
        return send_back(ethernet(
            router.mac, with(ipv4(own, 17, udp(67, 67, header.bytes())), 18, raw(relay)), heard.source));
    const auto packet = with(ipv4(own, 17, udp(67, 68, header.bytes())), 18, raw("255.255.255.255"));
    send_back(ethernet(router.mac, packet, broadcast_mac));
}

}  // namespace savi::test
