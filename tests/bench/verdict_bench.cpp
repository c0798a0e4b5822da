// Times verdicts with BPF_PROG_TEST_RUN, and prints a line of JSON for each subject. The subjects of a group
// take turns, so that noise falls on all alike. The first of each group is what the others are compared with.
#include <bpf/libbpf.h>
#include <fmt/format.h>
#include <linux/pkt_cls.h>

#include <cstring>

#include "features/map_e/maps.hpp"
#include "kernel/maps/maps.hpp"
#include "support/bpf_run.hpp"
#include "support/packets.hpp"

namespace {

using namespace savi;
using namespace savi::test;
using Object = std::shared_ptr<bpf_object>;

struct Subject {
    std::string name;
    int program;
    Bytes packet;
    int verdict = XDP_PASS;
    /// Runs before each turn.
    std::function<void()> prepare = [] {};
    std::vector<double> nanoseconds;
};

struct Effort {
    int rounds = 31;
    int repeat = 200'000;
    uint32_t largest_table = 1'000'000;
};

void require(bool condition, const std::string& what) {
    if (!condition) throw std::runtime_error("cannot " + what + ": " + error_text());
}

Object load(const char* file, const std::function<void(bpf_object*)>& adjust) {
    Object object(bpf_object__open(file), bpf_object__close);
    require(object != nullptr, std::string("open ") + file);
    adjust(object.get());
    require(bpf_object__load(object.get()) == 0, std::string("load ") + file);
    return object;
}

int program_in(const Object& object, const char* name) {
    return bpf_program__fd(bpf_object__find_program_by_name(object.get(), name));
}

void put(const Object& object, const char* map, const void* key, int value) {
    require(bpf_map_update_elem(bpf_object__find_map_fd_by_name(object.get(), map), key, &value, 0) == 0,
            std::string("fill ") + map);
}

Object load_reference(uint32_t capacity) {
    return load(REFERENCE_OBJECT, [&](bpf_object* object) {
        bpf_map__set_max_entries(bpf_object__find_map_by_name(object, "sources"), capacity);
    });
}

/// With every SAVI check on.
Programs load_savi(uint32_t capacity) {
    auto programs = Programs::load(capacity).value();
    auto port = validating_port();
    port.policy.rate_limit = 100;
    port.policy.ipv4.data_snooping = port.policy.ipv6.data_snooping = true;
    Maps(programs).put_port(port, {true, true, true}, false).value();
    return programs;
}

void bind(const Maps& maps, const Prefix& bound) {
    maps.put_binding({{bound, Method::manual, {}, loopback}, {}, {mac(1)}, State::bound}).value();
}

/// On a port with MAP-E alone.
Programs load_relay(uint32_t rule_count) {
    auto programs = Programs::load(1).value();
    auto domain = std::make_shared<map_e::Domain>(map_e::Domain{map_e::NodeRole::br, {ip("ff02::1")}});
    for (uint32_t i = 0; i < rule_count; ++i) {
        const map_e::RuleId id{i + 1};
        domain->rules[id] =
            map_e::Rule::make(
                {id, {IpAddress(Family::ipv6, be32(0x20010db8 + i)), 40}, prefix("192.0.2.0/24"), 16})
                .value();
    }
    MapEMaps(programs).install({{loopback, domain}}).value();
    Port port{{.index = loopback, .name = "lo", .role = Role::watched}};
    port.policy.checks.map_e = true;
    Maps(programs).put_port(port, {}, false).value();
    return programs;
}

/// The kernel rounds its own figure to whole nanoseconds, so the call is timed from outside.
void measure(const std::string& group, std::vector<Subject> subjects, const Effort& effort) {
    for (int round = 0; round < effort.rounds; ++round) {
        for (auto& subject : subjects) {
            subject.prepare();
            const auto frame = ethernet(mac(1), subject.packet);
            const auto start = BootClock::now();
            if (run_program(subject.program, frame, effort.repeat).value().verdict != subject.verdict)
                throw std::runtime_error(group + ", " + subject.name + ": wrong verdict");
            subject.nanoseconds.push_back(static_cast<double>((BootClock::now() - start).count()) /
                                          effort.repeat);
        }
    }
    for (const auto& subject : subjects)
        fmt::print("{{\"group\": \"{}\", \"name\": \"{}\", \"ns\": [{:.2f}]}}\n", group, subject.name,
                   fmt::join(subject.nanoseconds, ", "));
}

Programs load_small_host() {
    auto programs = load_savi(65536);
    for (const auto* address : {"192.0.2.10", "2001:db8::10", "2001:db8:100::/56"})
        bind(Maps(programs), prefix(address));
    return programs;
}

/// The link has two subnets, and a hundred guests have addresses outside them.
Programs load_router() {
    auto programs = load_small_host();
    const Maps maps(programs);
    auto port = validating_port();
    port.policy.forwarding = true;
    maps.put_port(port, {true, true, true}, false).value();
    const auto link = port.link_of({});
    std::map<Claim, std::optional<ForwardingRule>> rules;
    for (const auto* all : {"0.0.0.0/0", "::/0"}) rules[{link, prefix(all)}] = {.open = true};
    for (const auto* subnet : {"192.0.2.0/24", "2001:db8::/64"}) rules[{link, prefix(subnet)}].emplace();
    for (int guest = 0; guest < 100; ++guest)
        for (const auto& own :
             {fmt::format("198.51.100.{}", guest), fmt::format("2001:db8:{}::/56", 100 + guest)})
            rules[{link, prefix(own)}].emplace();
    maps.change_forwarding(rules);
    return programs;
}

void one_frame(const Effort& effort) {
    const auto reference = load_reference(65536);
    put(reference, "sources", raw("192.0.2.10").data(), 1);
    put(reference, "ports", &loopback, 1);
    const auto programs = load_small_host();
    const auto router = load_router();
    const auto one_rule = load_relay(1);
    const auto many_rules = load_relay(10000);
    const auto inner = ipv4("192.0.2.18", 17, udp(1232, 80, zeros(18)));
    const auto tunnelled =
        ipv6("2001:db8:12:3400:0:c000:212:34", 60, extension(4, {inner.begin() + 2, inner.end()}));

    for (const auto& [hook, program, pass, drop] :
         {std::tuple("xdp", Program::xdp, int{XDP_PASS}, int{XDP_DROP}),
          std::tuple("tc", Program::tc, TC_ACT_UNSPEC, TC_ACT_SHOT)}) {
        const auto peer = [&, prefix = program == Program::tc ? "tc_" : ""](const char* name) {
            return program_in(reference, fmt::format("{}{}", prefix, name).c_str());
        };
        std::vector<Subject> subjects{
            {"reference", peer("reference"), datagram("192.0.2.10"), pass},
            {"empty program", peer("empty"), datagram("192.0.2.10"), pass},
            {"only the lookups of a drop", peer("least_drop"), datagram("192.0.2.99"), drop}};
        for (const auto& [name, of, packet, verdict] :
             {std::tuple("valid IPv4", &programs, datagram("192.0.2.10"), pass),
              std::tuple("valid IPv6", &programs, datagram("2001:db8::10"), pass),
              std::tuple("spoofed IPv4", &programs, datagram("192.0.2.99"), drop),
              std::tuple("spoofed IPv6", &programs, datagram("2001:db8::99"), drop),
              std::tuple("in a prefix", &programs, datagram("2001:db8:100::1"), pass),
              std::tuple("forwarded IPv4", &router, datagram("203.0.113.9"), pass),
              std::tuple("forwarded IPv6", &router, datagram("3fff::9"), pass),
              std::tuple("valid ARP", &programs, arp(1, mac(1), "192.0.2.10"), pass),
              std::tuple("MAP-E with 1 rule", &one_rule, tunnelled, pass),
              std::tuple("MAP-E with 10,000 rules", &many_rules, tunnelled, pass)})
            subjects.push_back({name, of->fd(program), packet, verdict});
        measure(fmt::format("one frame, {}", hook), std::move(subjects), effort);
    }
}

void unused_features(const Effort& effort) {
    const auto programs = load_small_host();
    const auto without = load(SOURCES_ONLY_OBJECT, [&](bpf_object* object) {
        for (const auto& [name, map] :
             {std::pair("bindings4", MapName::bindings4), std::pair("bindings6", MapName::bindings6),
              std::pair("prefixes", MapName::prefixes), std::pair("ports", MapName::ports),
              std::pair("port_cache", MapName::port_cache), std::pair("prefix_index", MapName::prefix_index),
              std::pair("macs", MapName::macs), std::pair("port_states", MapName::port_states)})
            bpf_map__reuse_fd(bpf_object__find_map_by_name(object, name), programs.fd(map));
    });
    for (const auto& [name, packet, verdict] :
         {std::tuple("valid IPv4", datagram("192.0.2.10"), XDP_PASS),
          std::tuple("spoofed IPv6", datagram("2001:db8::99"), XDP_DROP),
          std::tuple("valid ARP", arp(1, mac(1), "192.0.2.10"), XDP_PASS)})
        measure(fmt::format("unused features, {}", name),
                {{"built without them", program_in(without, "sources_only"), packet, verdict},
                 {"savi", programs.fd(Program::xdp), packet, verdict}},
                effort);
}

/// Appends the state of the program `spread`.
Bytes spreading(Bytes packet, uint32_t count, uint8_t offset, uint8_t shift) {
    constexpr size_t state_offset = 64 - 12;  // the MACs come later
    packet.resize(state_offset + 12);
    std::memcpy(&packet.at(state_offset + 4), &count, sizeof(count));
    return with(packet, state_offset + 8, {offset, shift});
}

void spread_sources(uint32_t count, const Effort& effort) {
    const auto capacity = std::max(count, 65536U);
    const auto reference = load_reference(capacity);
    const auto programs = load_savi(capacity);
    const Maps maps(programs);
    for (uint32_t i = 0; i < count; ++i) {
        const auto word = be32(0x0a000000 + i);
        put(reference, "sources", word.data(), 1);
        bind(maps, Prefix(IpAddress(Family::ipv4, word)));
    }
    for (uint32_t i = 0; i < count; ++i)
        bind(maps, Prefix(IpAddress(Family::ipv6, cut(raw("2001:db8::"), 12) + be32(0x0a000000 + i))));
    const auto prefixes = std::min(count, 100'000U);
    for (uint32_t i = 0; i < prefixes; ++i)
        bind(maps, Prefix(IpAddress(Family::ipv6, be32(0x20010db8) + be32(0x0a000000 + (i << 8U))), 56));

    const auto subject = [&](const char* name, int program, const Bytes& packet) {
        const uint32_t only = 0;
        return Subject{name, program_in(reference, "spread"), packet, XDP_PASS,
                       [=] { put(reference, "subject", &only, program); }};
    };
    const auto ipv4_packet = spreading(datagram("10.0.0.0", 9, {}), count, 26, 0);
    const auto ipv6_packet = datagram("2001:db8::", 9, {});
    const int savi = programs.fd(Program::xdp);
    std::vector subjects{subject("reference", program_in(reference, "reference"), ipv4_packet),
                         subject("empty program", program_in(reference, "empty"), ipv4_packet),
                         subject("valid IPv4", savi, ipv4_packet),
                         subject("valid IPv6", savi, spreading(ipv6_packet, count, 34, 0))};
    if (prefixes == count)
        subjects.push_back(subject("in a prefix", savi, spreading(ipv6_packet, count, 26, 8)));
    measure(fmt::format("{} sources", count), std::move(subjects), effort);
}

}  // namespace

int main(int argc, char** argv) try {
    const bool brief = argc > 1 && std::string_view(argv[1]) == "--brief";
    const Effort effort = brief ? Effort{2, 1000, 1000} : Effort{};
    enter_own_namespace();
    one_frame(effort);
    unused_features(effort);
    for (const uint32_t count : {1000U, 100'000U, 1'000'000U})
        if (count <= effort.largest_table) spread_sources(count, effort);
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
