#include "rig.hpp"

#include <linux/pkt_cls.h>

#include "kernel/maps/bpf_map.hpp"
#include "kernel/maps/mirror.hpp"

namespace savi::test {

const Programs& programs() {
    static const auto loaded = Programs::load(1024);
    if (!loaded) throw std::runtime_error(loaded.error());
    return *loaded;
}

void Rig::SetUp() {
    configure();
    for (const auto address : {own4, own6, own_local}) {
        bind(address, {mac(1)});
        bind(address, {mac(1)}, {VlanId{10}});
        bind(address, {mac(1)}, {VlanId{10}, VlanId{20}});
    }
    for (const auto* address : {"192.0.2.11", "2001:db8::11"}) bind(address, {mac(3)});
    for (const auto* address : {"198.51.100.0/25", "2001:db8:100::/56"}) bind(address, {mac(1)});
    for (const auto address : {other4, other6}) bind(address, {mac(2)}, {}, IfIndex{7});
    for (const auto address : {floating4, floating6}) {
        bind(address, {vrrp_mac});
        bind(address, {vrrp_mac}, {}, IfIndex{7});
    }
    bind("192.0.2.201", {mac(4), mac(5), mac(6), mac(1)});
    bind("192.0.2.202", {});
    bind(tentative6, {mac(1)}, {}, loopback, State::tentative);
}

void Rig::TearDown() {
    mirror_table(BindingTable(), {}, maps, {});
    maps.erase_port(loopback);
    for (const auto name : {MapName::macs, MapName::fixed_macs, MapName::upstream_macs}) {
        const BpfMap<savi_mac_key, char> map(programs().map(name));
        for (const auto& key : map.keys()) map.erase(key);
    }
    punts();
}

void Rig::bind(std::string_view address, std::vector<MacAddress> macs, Vlan vlan, IfIndex on, State state) {
    bindings.push_back({{prefix(address), Method::manual, vlan, on}, {}, std::move(macs), state});
    ASSERT_TRUE(maps.put_binding(bindings.back()));
}

std::optional<bool> Rig::try_drops(const Bytes& frame) const {
    const auto result = run_program(programs().fd(GetParam()), frame);
    if (!result) return std::nullopt;
    const bool xdp = GetParam() == Program::xdp;
    const bool dropped = result->verdict == (xdp ? int{XDP_DROP} : TC_ACT_SHOT);
    EXPECT_TRUE(dropped || result->verdict == (xdp ? int{XDP_PASS} : TC_ACT_UNSPEC));
    return dropped;
}

std::string Rig::counted_as(const Bytes& frame, bool expect_drop) {
    auto before = maps.counts();
    const auto dropped = try_drops(frame);
    if (!dropped) return "not run";
    std::string reasons;
    ring->drain(SIZE_MAX, [&](const PacketEvent& event) {
        if (event.held)
            maps.count_drop(
                {loopback, event.is_ip ? std::optional(event.family) : std::nullopt, event.reason.value()},
                event.length, !*dropped);
        seen_.push_back(event.kind);
    });
    for (const auto& [key, count] : maps.counts()) {
        if (count == before[key]) continue;
        const size_t passed = *dropped ? 0 : 1;
        EXPECT_EQ(count, (before[key] += {1, frame.size(), passed, passed * frame.size()}));
        reasons += info_of(key.reason).name;
    }
    EXPECT_EQ(*dropped, expect_drop && !reasons.empty());
    return reasons.empty() ? "pass" : reasons;
}

std::vector<PacketEventKind> Rig::punts(bool with_new_macs) {
    ring->drain(SIZE_MAX, [&](const PacketEvent& event) { seen_.push_back(event.kind); });
    auto kinds = std::exchange(seen_, {});
    std::erase_if(kinds, [&](PacketEventKind kind) {
        return (kind == PacketEventKind::mac && !with_new_macs) || kind == PacketEventKind::alert ||
               kind == PacketEventKind::sample;
    });
    return kinds;
}

}  // namespace savi::test

int main(int argc, char** argv) try {
    testing::InitGoogleTest(&argc, argv);
    savi::test::enter_own_namespace();
    return RUN_ALL_TESTS();
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
