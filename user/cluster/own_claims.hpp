// What this host has to tell the cluster, as it follows from the model.
#pragma once

#include "api/service.hpp"
#include "cluster/record.hpp"

namespace savi::cluster {

/// A claim, and where it is in this host's model.
struct OwnClaim {
    Record record;
    /// None for one that is absent.
    IfIndex port = IfIndex::none;
    Link link;

    [[nodiscard]] BindingKey binding_key() const {
        return {record.id.prefix.value(), record.id.method, record.tag, port};
    }
    [[nodiscard]] Claim claim() const { return {link, record.id.prefix.value()}; }
    [[nodiscard]] MacKey mac_key() const { return {record.id.mac, link.vlan.outer, link.segment}; }
};

class OwnClaims {
public:
    explicit OwnClaims(const Service& service) : service_(service), engine_(service.engine()) {}

    /// Finds out which bridges lead to other hosts. True if that has changed.
    bool find_networks();
    [[nodiscard]] std::vector<OwnClaim> to(const Prefix& prefix) const;
    [[nodiscard]] std::vector<OwnClaim> to(const MacAddress& mac, Time now) const;
    /// Whether the network, the port, the declaration and the manual binding behind a claim that was lost are
    /// still there.
    [[nodiscard]] bool still_wants(const OwnClaim& lost) const;

private:
    /// A bridge with no uplink, as Docker's, has the same name and addresses on every host and is another
    /// link on each.
    [[nodiscard]] std::string network_of(const std::string& segment) const;
    [[nodiscard]] Record binding_record(const NamedBinding& row, bool absent) const;
    [[nodiscard]] OwnClaim mac_claim(const MacKey& key, const Port& port, Time now) const;
    /// One for each network on which a NIC that is not present may come.
    [[nodiscard]] std::vector<Record> absent_records(const GuestNic& declared,
                                                     const std::optional<Prefix>& prefix) const;

    const Service& service_;
    const Engine& engine_;
    /// By the names of their bridges.
    std::map<std::string, std::string> networks_;
};

}  // namespace savi::cluster
