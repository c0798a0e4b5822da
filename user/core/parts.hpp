// Wires the model together. Each part gets only what it uses. Only Engine and its interfaces see all.
#pragma once

#include "core/explain/cut_off_ports.hpp"
#include "core/guests/guest_tracker.hpp"
#include "core/guests/new_ports.hpp"
#include "core/guests/port_users.hpp"
#include "core/guests/shared_addresses.hpp"
#include "core/macs/gateway_macs.hpp"
#include "core/methods/dhcp/client_screening.hpp"
#include "core/methods/dhcp/data_snooping.hpp"
#include "core/methods/dhcp/lease_mover.hpp"
#include "core/methods/dhcp/renewal_repair.hpp"
#include "core/methods/dhcp/unseen_leases.hpp"
#include "core/methods/fcfs/first_come.hpp"
#include "core/methods/guest_routers.hpp"
#include "core/methods/send/send_savi.hpp"
#include "core/other_hosts.hpp"

namespace savi {

struct Parts {
    Policy policy;
    DatapathQueries datapath;
    /// Whether the anchor may yet get the address.
    std::function<bool(const Anchor&, const Claim&)> is_undecided;
    /// Takes a held frame whose MAC has been granted to its port.
    std::function<void(HeldFrame, Time now)> release;

    Ports ports;
    BindingTable table;
    GuestTable guests;
    MacTable macs;
    StaleMacs stale;
    Blocks blocks;
    Effects effects;
    NewPorts new_ports;
    PortNotes notes{effects};
    Outbox outbox{ports, effects};
    HeldFrames held{{ports, table, outbox, is_undecided}};
    BindingLog log{{ports, guests, table, macs, stale, held, effects}};
    LinkFacts facts{{policy, ports, effects, outbox}};
    DormantBindings dormant{{policy, ports, table, guests, effects, log}};
    Arbiter arbiter{{policy, ports, table, guests, facts, blocks, dormant}, log, outbox};
    PrefixExclusions exclusions{{policy, ports, guests, facts, table, effects}};
    ForwardingRules forwarding{{ports, guests, facts, table, effects}};
    GuestRouters guest_routers{{ports, table, guests, forwarding, facts, outbox}};
    ServerEvidence evidence{{policy, ports, table}};
    Prober prober{{policy, datapath, ports, table, outbox, held, effects}};
    AddressDefender defender{{policy, ports, table, outbox, prober}};
    QuotaReclaimer quota{{ports, table, arbiter, prober}};
    LeaseContests contests{{policy, ports, table, outbox, dormant, arbiter, prober, quota}};
    DhcpTransactions transactions{{policy, ports, table, effects, arbiter}};
    DhcpSnooping dhcp{
        {policy, ports, table, facts, dormant, arbiter, evidence, prober, contests, transactions}};
    ClientLimit client_limit{{policy, ports, new_ports, table, facts, dormant, quota}};
    ClientScreening screening{
        {policy, ports, table, outbox, arbiter, prober, contests, transactions, client_limit}};
    RenewalRepair repair{{table, outbox, held}};
    UnseenLeases unseen_leases{{policy, ports, table, outbox, facts, dormant, arbiter, prober, dhcp}};
    SharedAddresses shared_addresses{{table, guests, effects, outbox, arbiter, prober, repair}};
    LeaseMover mover{{policy, ports, table, guests, outbox, dormant, arbiter, prober, quota}};
    GroupReports groups{{ports, table, outbox}};
    FirstCome first_come{
        {policy, ports, table, outbox, facts, dormant, arbiter, prober, defender, quota, dhcp, groups}};
    DataSnooping data_snooping{{policy, ports, table, effects, outbox, facts, arbiter, prober, contests}};
    SendChecks checks{{policy, ports, outbox}};
    SendSavi send{{policy, ports, table, outbox, facts, arbiter, prober, groups, checks}};
    CutOffPorts cut_off{{ports, table}};
    PortUsers port_users{{ports, table, guests, notes, stale}};
    LostMacs lost_macs{{ports, notes, port_users}};
    MacOwners mac_owners{{datapath, ports, table, guests, macs, stale, blocks, effects, arbiter, lost_macs}};
    GuestTracker guest_tracker{
        {datapath, ports, table, guests, macs, stale, effects, log, dormant, arbiter, prober, mac_owners}};

    MacGuard mac_guard{{policy, datapath, ports, table, macs, stale, blocks, effects, outbox, arbiter, prober,
                        mac_owners, lost_macs, release}};
    GatewayMacs gateway_macs{{ports, table, facts, macs, effects, prober, mac_owners}};
    OtherHosts other_hosts{{policy, datapath, ports, table, stale, blocks, held, dormant, arbiter, prober,
                            mac_owners, mac_guard, exclusions, guest_tracker, lost_macs, shared_addresses,
                            forwarding}};
};

}  // namespace savi
