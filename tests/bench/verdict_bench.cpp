// The cost of a verdict beside the one-lookup reference. The subjects take turns, so that noise falls on all
// alike.
#include <bpf/libbpf.h>
#include <fmt/core.h>

#include <algorithm>

#include "datapath/map_e_maps.hpp"
#include "datapath/maps.hpp"
#include "support/bpf_run.hpp"
#include "support/packets.hpp"

namespace {

using namespace savi;
using namespace savi::test;

constexpr int rounds = 21;
constexpr int repeat = 1'000'000;

struct Subject {
    std::string name;
    int program;
    Bytes packet;
    int verdict;
    std::vector<double> nanoseconds;
};

int load_reference(const char* name) {
    bpf_object* object = bpf_object__open(REFERENCE_OBJECT);
    if (object == nullptr || bpf_object__load(object) != 0)
        throw std::runtime_error("cannot load " REFERENCE_OBJECT);
    const uint32_t value = 1;
    bpf_map_update_elem(bpf_object__find_map_fd_by_name(object, "sources"), raw("192.0.2.10").data(), &value,
                        BPF_ANY);
    return bpf_program__fd(bpf_object__find_program_by_name(object, name));
}

/// The kernel rounds its own figure to whole nanoseconds, so the call is timed from outside.
double time_once(const Subject& subject) {
    const auto frame = ethernet(mac(1), subject.packet);
    const auto start = BootClock::now();
    if (run_program(subject.program, frame, repeat).value().verdict != subject.verdict)
        throw std::runtime_error(subject.name + ": wrong verdict");
    return static_cast<double>((BootClock::now() - start).count()) / repeat;
}

/// Programs of their own, on a port with MAP-E alone.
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
    Port port{loopback, "lo", Role::watched};
    port.checks.map_e = true;
    Maps(programs).put_port(port, {}, false).value();
    return programs;
}

void run() {
    enter_own_namespace();
    const auto programs = Programs::load(65536).value();
    const Maps maps(programs);
    auto port = validating_port();
    port.rate_limit = 100;
    maps.put_port(port, {true}, false).value();
    for (const auto* address : {"192.0.2.10", "2001:db8::10", "2001:db8:100::/56"})
        maps.put_binding({{prefix(address), Method::manual, {}, loopback}, {}, {mac(1)}, State::bound})
            .value();

    std::vector<Subject> subjects{
        {"reference", load_reference("reference"), datagram("192.0.2.10"), XDP_PASS},
        {"empty program", load_reference("empty"), datagram("192.0.2.10"), XDP_PASS}};
    for (const auto& [hook, program, pass, drop] :
         {std::tuple("xdp", Program::xdp, int{XDP_PASS}, int{XDP_DROP}),
          std::tuple("tc", Program::tc, -1, 2)})
        for (const auto& [name, source, verdict] :
             {std::tuple("bound IPv4", "192.0.2.10", pass), std::tuple("bound IPv6", "2001:db8::10", pass),
              std::tuple("in a prefix", "2001:db8:100::1", pass),
              std::tuple("spoofed IPv4", "192.0.2.99", drop)})
            subjects.push_back(
                {fmt::format("{}, {}", hook, name), programs.fd(program), datagram(source), verdict});
    const auto inner = ipv4("192.0.2.18", 17, udp(1232, 80, zeros(18)));
    const auto tunnelled =
        ipv6("2001:db8:12:3400:0:c000:212:34", 60, extension(4, {inner.begin() + 2, inner.end()}));
    const auto one_rule = load_relay(1);
    const auto many_rules = load_relay(10000);
    subjects.push_back({"xdp, MAP-E, 1 rule", one_rule.fd(Program::xdp), tunnelled, XDP_PASS});
    subjects.push_back({"xdp, MAP-E, 10000", many_rules.fd(Program::xdp), tunnelled, XDP_PASS});
    subjects.push_back({"tc, MAP-E, 1 rule", one_rule.fd(Program::tc), tunnelled, -1});
    subjects.push_back({"tc, MAP-E, 10000", many_rules.fd(Program::tc), tunnelled, -1});
    for (int round = 0; round < rounds; ++round)
        for (auto& subject : subjects) subject.nanoseconds.push_back(time_once(subject));

    fmt::print("{:20} {:>10} {:>16} {:>7}\n", "", "median ns", "quartiles", "ratio");
    for (auto& subject : subjects) {
        auto& times = subject.nanoseconds;
        std::ranges::sort(times);
        fmt::print("{:20} {:10.1f} {:9.1f} - {:4.1f} {:7.2f}\n", subject.name, times[rounds / 2],
                   times[rounds / 4], times[3 * rounds / 4],
                   times[rounds / 2] / subjects[0].nanoseconds[rounds / 2]);
    }
}

}  // namespace

int main() try {
    run();
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
