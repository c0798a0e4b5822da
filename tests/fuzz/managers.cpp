#include "fuzz.hpp"
#include "managers/cni.hpp"
#include "managers/libvirt_xml.hpp"
#include "managers/proxmox_files.hpp"
#include "ports/ovs/ovsdb_monitor.hpp"
#include "util/text.hpp"

void savi::test::fuzz(ByteView input) {
    using namespace agent;
    const auto text = as_text(input);
    const auto check = [](const auto& parsed) {
        require(parsed || printable(parsed.error()) == parsed.error());
    };
    const auto domain = libvirt::parse_domain(text, "f");
    check(domain);
    if (domain) libvirt::learned_xml(domain->learned);
    check(libvirt::parse_network(text, "f"));
    check(proxmox::parse_guest_file(text, "f"));
    check(and_then(parse_document(text), cni::read_attachment));
    OvsdbTables tables;
    check(tables.receive(text));
    tables.take_ports();
    const auto firewall = proxmox::parse_firewall_file(text, "f");
    check(firewall);
    if (!firewall) return;
    for (const auto& [slot, entries] : firewall->filters)
        for (const auto& entry : entries) check(proxmox::resolve(entry, *firewall, &*firewall));
}
