#include "core/bindings/precedence.hpp"

#include <gtest/gtest.h>

#include <sstream>

#include "support/packets.hpp"

namespace savi::test::precedence_test {
namespace {

/// "dhcp 192.0.2.5 absent", or "mac static". Each side has a port, a MAC and a client identity of its own.
Contender side(const std::string& description, int number) {
    const std::map<std::string, bool Contender::*> flags{
        {"absent", &Contender::absent},         {"reserved", &Contender::reserved},
        {"unexpired", &Contender::unexpired},   {"confirmed", &Contender::confirmed_only},
        {"down", &Contender::link_down},        {"static", &Contender::static_mac},
        {"unguarded", &Contender::unguarded},   {"idle", &Contender::idle},
        {"mismatch", &Contender::mac_mismatch}, {"serves", &Contender::serves},
        {"active", &Contender::active_unbound}, {"floats", &Contender::floats},
        {"reassigned", &Contender::reassigned}, {"regains", &Contender::regains}};
    Contender result{.rank = 2, .port = number == 1 ? "vnet1" : "vnet2"};
    Binding binding = make_binding({}, Method::manual, {static_cast<IfIndex>(number), {}, mac(number)}, {},
                                   Time(std::chrono::seconds(number)));
    binding.lease.hardware = static_cast<ClientId>(number);
    std::istringstream words(description);
    for (std::string word; words >> word;) {
        if (const auto method = parse_method(word)) {
            binding.key.method = *method;
            result.rank = method == Method::manual ? 1 : 2;
        } else if (word.find_first_of(".:") != std::string::npos) {
            binding.key.prefix = prefix(word);
        } else if (word.starts_with("rank")) {
            result.rank = static_cast<uint8_t>(word.back() - '0');
        } else if (word == "declared" || parse_manager(word) != Manager::none) {
            binding.source = binding.key.method == Method::manual ? Source::guest : Source::snooping;
            result.declared = true;
            result.manager = parse_manager(word);
            result.guest = number == 1 ? "a" : "b";
        } else if (word == "same_guest") {
            result.guest = "a";
        } else if (word == "same_mac") {
            binding.macs = {mac(1)};
        } else if (word == "same_port") {
            binding.key.port = IfIndex{1};
            result.port = "vnet1";
        } else if (word == "same_client") {
            binding.lease.hardware = ClientId{1};
        } else if (word == "remote") {
            binding.key.port = IfIndex::none;
        } else if (word == "on_link") {
            result.link_prefix_length = 64;
        } else if (word == "released") {
            binding.lease.maybe_released = true;
        } else if (word == "earlier") {
            binding.created = {};
        } else if (word != "mac") {
            result.*flags.at(word) = true;
        }
    }
    if (!description.starts_with("mac")) result.binding = binding;
    return result;
}

struct Row {
    std::string holder;
    std::string challenger;
    Verdict verdict;
    /// Where a host that knows only the first rules gives another.
    std::optional<Verdict> by_first_rules;
};

constexpr auto shared = Verdict::shared;
constexpr auto wins = Verdict::wins;
constexpr auto loses = Verdict::loses;
constexpr auto probe = Verdict::wins_if_alive;
constexpr auto probe_rival = Verdict::wins_if_rival_silent;

TEST(Precedence, FollowsItsTable) {
    // clang-format off
    const std::vector<Row> table{
        // holder                                    challenger                                verdict
        // One address, by two methods
        {"manual 192.0.2.5",                        "dhcp 192.0.2.5",                          wins},
        {"dhcp 192.0.2.5",                          "manual 192.0.2.5",                        loses},
        {"manual 192.0.2.5 rank3",                  "dhcp 192.0.2.5",                          loses},
        {"slaac 2001:db8::5",                       "dhcp 2001:db8::5",                        wins},
        {"slaac 2001:db8::5",                       "dhcp 2001:db8::5 earlier",                loses},
        {"slaac 2001:db8::5",                       "send 2001:db8::5",                        loses},
        {"slaac 2001:db8::5 rank3",                 "dhcp 2001:db8::5 confirmed",              wins},
        {"manual 192.0.2.5",                        "dhcp 192.0.2.5 same_mac same_port",       shared},
        {"manual 192.0.2.5",                        "dhcp 192.0.2.5 same_mac",                 wins},
        {"manual 192.0.2.5 remote",                 "dhcp 192.0.2.5 same_mac remote",          shared},
        // By one method
        {"manual 192.0.2.5",                        "manual 192.0.2.5",                        shared},
        {"slaac 2001:db8::5",                       "slaac 2001:db8::5",                       probe},
        {"send 2001:db8::5",                        "send 2001:db8::5",                        probe},
        {"dhcp 192.0.2.5 unexpired",                "dhcp 192.0.2.5",                          probe},
        {"dhcp 192.0.2.5 unexpired",                "dhcp 192.0.2.5 same_mac",                 probe},
        {"dhcp 192.0.2.5",                          "dhcp 192.0.2.5",                          loses},
        {"dhcp 192.0.2.5 unexpired down",           "dhcp 192.0.2.5",                          loses},
        {"dhcp 192.0.2.5 unexpired released",       "dhcp 192.0.2.5",                          loses},
        {"dhcp 192.0.2.5 unexpired released",       "dhcp 192.0.2.5 same_client",              probe},
        {"dhcp 2001:db8::5 released",               "dhcp 2001:db8::5 confirmed",              probe},
        // A lease whose guest is away
        {"dhcp 2001:db8::5 absent unexpired",       "slaac 2001:db8::5",                       wins},
        {"dhcp 2001:db8::5 absent",                 "slaac 2001:db8::5",                       shared},
        {"dhcp 2001:db8::5 absent unexpired",       "slaac 2001:db8::5 same_mac",              loses},
        {"dhcp 192.0.2.5 absent unexpired",         "dhcp 192.0.2.5",                          loses},
        {"dhcp 192.0.2.5 absent unexpired",         "dhcp 192.0.2.5 same_client",              wins, loses},
        {"dhcp 192.0.2.5 absent unexpired",         "manual 192.0.2.5",                        shared},
        {"dhcp 192.0.2.5 absent",                   "dhcp 192.0.2.5 absent",                   shared},
        // Declarations
        {"manual 192.0.2.5 reserved rank3",         "dhcp 192.0.2.5",                          wins},
        {"192.0.2.5 declared absent",               "dhcp 192.0.2.5",                          wins},
        {"192.0.2.5 declared",                      "192.0.2.5 docker",                        wins},
        {"192.0.2.5 declared remote",               "192.0.2.5 declared same_mac remote",      shared},
        {"192.0.2.5 libvirt",                       "192.0.2.5 libvirt",                       shared},
        {"192.0.2.5 docker absent",                 "192.0.2.5 docker",                        wins},
        {"192.0.2.5 docker reassigned",             "192.0.2.5 docker",                        loses},
        // A declared guest's autoconfigured address, and one that may float
        {"slaac fe80::1:2:3:4 declared",            "slaac fe80::1:2:3:4",                     wins, probe},
        {"slaac fe80::1:2:3:4 declared absent unexpired", "slaac fe80::1:2:3:4",               wins, shared},
        {"slaac fe80::1:2:3:4 absent unexpired",    "slaac fe80::1:2:3:4",                     shared},
        {"slaac fe80::1 declared",                  "slaac fe80::1",                           probe},
        {"slaac fe80::1 declared absent unexpired", "slaac fe80::1",                           shared},
        // Prefixes
        {"dhcp 2001:db8::/56",                      "slaac 2001:db8::5",                       wins},
        {"dhcp 2001:db8::/56",                      "slaac 2001:db8::5 on_link",               shared, wins},
        {"manual 2001:db8::/64",                    "slaac 2001:db8::5 on_link",               wins},
        {"dhcp 2001:db8::/56",                      "slaac 2001:db8::5 same_mac same_port",    shared},
        {"dhcp 2001:db8::/56",                      "dhcp 2001:db8::5",                        shared},
        {"dhcp 2001:db8::/56",                      "dhcp 2001:db8::5 confirmed",              wins},
        {"manual ::/0",                             "slaac fe80::5",                           shared},
        {"dhcp 2001:db8::/56 absent unexpired",     "slaac 2001:db8::5",                       wins},
        {"slaac 2001:db8::5",                       "manual 2001:db8::/56",                    loses},
        {"slaac 2001:db8::5",                       "dhcp 2001:db8::/56",                      shared},
        {"slaac 2001:db8::5",                       "dhcp 2001:db8::/56 earlier",              loses},
        // MACs
        {"mac",                                     "mac",                                     probe},
        {"mac",                                     "mac static",                              loses},
        {"mac static",                              "mac",                                     probe, wins},
        {"mac static",                              "mac static",                              shared},
        {"mac unguarded",                           "mac",                                     probe, shared},
        {"mac unguarded",                           "mac static",                              shared},
        {"mac",                                     "mac unguarded",                           shared},
        {"mac",                                     "mac unguarded static",                    loses, shared},
        {"mac",                                     "mac idle",                                shared},
        {"mac reserved",                            "mac",                                     wins},
        {"mac serves",                              "mac",                                     wins},
        {"mac serves",                              "mac serves",                              probe},
        {"mac active",                              "mac",                                     wins},
        {"mac mismatch",                            "mac regains",                             loses, probe},
        {"mac",                                     "mac regains",                             probe},
        {"mac mismatch serves",                     "mac regains",                             wins},
        {"mac floats active",                       "mac",                                     loses},
        {"mac static declared",                     "mac",                                     wins},
        {"mac static declared",                     "mac same_port",                           probe},
        {"mac static declared",                     "mac same_port mismatch",                  wins},
        {"mac same_port",                           "mac static declared same_port",           probe_rival},
        {"mac static libvirt",                      "mac static libvirt",                      wins},
        {"mac static libvirt",                      "mac static libvirt same_guest",           shared},
        {"mac static libvirt absent",               "mac static libvirt",                      shared},
    };
    // clang-format on
    for (const auto& row : table) {
        SCOPED_TRACE(row.holder + " against " + row.challenger);
        auto holder = side(row.holder, 1);
        auto challenger = side(row.challenger, 2);
        EXPECT_EQ(precedence(holder, challenger), row.verdict);
        for (int turn = 0; turn < 2; ++turn) {
            holder.first_rules = turn == 0;
            challenger.first_rules = turn == 1;
            EXPECT_EQ(precedence(holder, challenger), row.by_first_rules.value_or(row.verdict));
        }
    }
}

}  // namespace
}  // namespace savi::test::precedence_test
