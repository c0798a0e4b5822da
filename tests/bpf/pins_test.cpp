// What a start keeps of the maps that an earlier savid has pinned.
#include <sys/mount.h>

#include <cstring>
#include <thread>

#include "kernel/maps/restore.hpp"
#include "rig.hpp"

namespace savi::test::pins_test {
namespace {

constexpr std::size_t capacity = 1024;

class PinnedMaps : public testing::Test {
protected:
    void SetUp() override {
        ASSERT_EQ(unshare(CLONE_NEWNS), 0);
        ASSERT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
        ASSERT_NE(mkdtemp(directory.data()), nullptr);
        ASSERT_EQ(mount("bpf", directory.c_str(), "bpf", 0, nullptr), 0);
        ASSERT_TRUE(Maps(programs()).put_port(port, {}, false));
        ASSERT_TRUE(programs().pin(directory));
    }
    void TearDown() override {
        Maps(programs()).erase_port(loopback);
        umount(directory.c_str());
        rmdir(directory.c_str());
    }

    /// Pins a map that differs from this version's only in its name or in the size of its values.
    FileDescriptor replace(MapName map, const std::string& pin, const char* name, __u32 more_bytes) const {
        const auto like = bpf_info<bpf_map_info>(programs().fd(map));
        const bpf_map_create_opts options{.sz = sizeof(options), .map_flags = like.map_flags};
        FileDescriptor made(bpf_map_create(static_cast<bpf_map_type>(like.type), name, like.key_size,
                                           like.value_size + more_bytes, like.max_entries, &options));
        const auto path = directory + "/" + pin;
        EXPECT_EQ(unlink(path.c_str()), 0);
        EXPECT_EQ(bpf_obj_pin(made.get(), path.c_str()), 0);
        return made;
    }

    std::string directory = testing::TempDir() + "savi-pins-XXXXXX";
    Port port = validating_port();
};

__u32 id_of(int map) {
    return bpf_info<bpf_map_info>(map).id;
}

TEST_F(PinnedMaps, OneOfAnotherVersionOrSizeIsReplacedAndTheOthersAreKept) {
    const auto newer = replace(MapName::bindings6, "bindings6", "bindings6_v999", 0);
    const auto larger = replace(MapName::requests, "requests", "requests", 8);
    const auto renamed = replace(MapName::punts, "copies", "copies", 0);
    const Pins earlier(directory);
    const auto next = Programs::load(capacity, &earlier).value();

    EXPECT_NE(id_of(next.fd(MapName::bindings6)), id_of(newer.get()));
    EXPECT_NE(id_of(next.fd(MapName::requests)), id_of(larger.get()));
    EXPECT_EQ(id_of(next.fd(MapName::punts)), id_of(renamed.get()));
    std::set<MapName> changed;
    for (std::size_t i = 0; i < next.maps().size(); ++i)
        if (id_of(next.maps().at(i).fd) != id_of(programs().maps().at(i).fd))
            changed.insert(static_cast<MapName>(i));
    EXPECT_EQ(changed, (std::set{MapName::bindings6, MapName::requests, MapName::punts, MapName::ports,
                                 MapName::clients, MapName::map_e_domains, MapName::map_e_rules}));
}

TEST_F(PinnedMaps, SettingsOfAnotherSizeStillNameThePorts) {
    const auto larger = replace(MapName::ports, "ports", "ports", 400);
    std::string value = "fifteen-letters";
    value.resize(sizeof(savi_port) + 400);
    const IfIndex index{7};
    ASSERT_EQ(bpf_map_update_elem(larger.get(), &index, value.data(), BPF_ANY), 0);
    const Pins earlier(directory);
    EXPECT_EQ(earlier.ports(), std::set{index});
    EXPECT_EQ(earlier.port_names(), (std::map<std::string, IfIndex>{{"fifteen-letters", index}}));

    const BpfMap<IfIndex, savi_port> typed{MapHandle(larger.get())};
    EXPECT_FALSE(typed.find(index));
    EXPECT_FALSE(typed.put(index, {}));
    EXPECT_TRUE((BpfMap<__u16, savi_port>(MapHandle(larger.get())).keys().empty()));
}

TEST_F(PinnedMaps, TheDatabaseStandsInOnlyForABindingMapThatIsUnreadable) {
    replace(MapName::bindings6, "bindings6", "bindings6_v999", 0);
    Ports ports;
    ports.put(port);
    std::deque<NamedBinding> stored;
    for (const auto address : {own4, own6}) {
        Binding lease{{prefix(address), Method::dhcp, {}, loopback}, {}, {mac(1)}, State::bound};
        lease.expires = BootClock::now() + std::chrono::hours(1);
        stored.push_back({port.name, port.bridge_name, lease});
    }
    const auto rows = surviving_bindings(stored, Pins(directory), ports, BootClock::now());
    ASSERT_EQ(rows.size(), 1U);
    EXPECT_EQ(rows.front().binding.key.prefix, prefix(own6));
}

class PortState : public Rig {
protected:
    [[nodiscard]] savi_port_state state() const {
        return BpfMap<IfIndex, savi_port_state>(programs().map(MapName::port_states)).find(loopback).value();
    }
    [[nodiscard]] std::string probe(int from = 1) {
        return counted_as(ethernet(mac(from), arp(1, mac(from), "0.0.0.0")));
    }
};
ON_BOTH_HOOKS(PortState);

TEST_P(PortState, AWriteOfSettingsLeavesTheBucketsAloneButANewRateRefillsThem) {
    port.policy.rate_limit = 1;
    configure();
    // The bucket gives one more token once the kernel's coarse clock has moved, so wait for that.
    std::ignore = probe();
    std::this_thread::sleep_for(std::chrono::milliseconds(30));
    for (int i = 0; i < 3; ++i) std::ignore = probe();
    const auto before = state();
    port.policy.block_bpdu = true;
    configure();
    maps.set_mac_quota(loopback, 5);
    const auto after = state();
    EXPECT_EQ(std::memcmp(&before, &after, sizeof(before)), 0);
    EXPECT_EQ(probe(), "rate_limit");

    port.policy.rate_limit = 2;
    configure();
    for (int i = 0; i < 4; ++i) EXPECT_EQ(probe(), "pass");
}

TEST_P(PortState, AMacQuotaCountsFromItsGrantAndOutlastsOtherSettings) {
    port.policy.mac_guard = true;
    configure();
    EXPECT_EQ(probe(0x51), "pass");
    maps.set_mac_quota(loopback, 1);
    EXPECT_EQ(probe(0x52), "pass");
    configure();
    EXPECT_EQ(probe(0x53), "mac_limit");
    maps.set_mac_quota(loopback, 1);
    EXPECT_EQ(probe(0x53), "pass");
    EXPECT_EQ(state().macs_learned, 3);
}

}  // namespace
}  // namespace savi::test::pins_test
