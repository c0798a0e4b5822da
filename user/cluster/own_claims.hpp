// Derives this host's cluster claims from the model.
#pragma once

#include "api/service.hpp"
#include "cluster/record.hpp"

namespace savi::cluster {

/// A claim, and where it is in this host's model.
struct OwnClaim {
    Record record;
    /// None for an absent claim.
    IfIndex port = IfIndex::none;
    Link link;

    [[nodiscard]] BindingKey binding_key() const {
        return {record.id.prefix.value(), record.id.method, record.tag, port};
    }
    [[nodiscard]] Claim claim() const { return {link, record.id.prefix.value()}; }
    [[nodiscard]] MacKey mac_key() const { return {record.id.mac, link.vlan.outer, link.bridge}; }
};

class OwnClaims {
public:
    explicit OwnClaims(const Service& service) : service_(service), model_(service.model()) {}

    /// Finds the bridges that lead to other hosts. True if the set has changed.
    bool find_networks();
    [[nodiscard]] std::vector<OwnClaim> to(const Prefix& prefix) const;
    [[nodiscard]] std::vector<OwnClaim> to(const MacAddress& mac, Time now) const;
    /// Whether a lost claim's network, port, declaration and manual binding still exist.
    [[nodiscard]] bool still_wants(const OwnClaim& lost) const;
    /// A bridge with no uplink, like Docker's, is a separate network on each host despite its name.
    [[nodiscard]] std::string network_of(const std::string& bridge) const;

private:
    void add_declaration(Record& record, const GuestNic& declared) const;
    [[nodiscard]] Record binding_record(const NamedBinding& row, bool absent) const;
    [[nodiscard]] OwnClaim mac_claim(const MacKey& key, const Port& port, Time now) const;
    /// One record for each network on which an absent NIC may appear.
    [[nodiscard]] std::vector<Record> absent_records(const GuestNic& declared,
                                                     const std::optional<Prefix>& prefix) const;

    const Service& service_;
    const Model& model_;
    /// Network names by bridge name.
    std::map<std::string, std::string> networks_;
};

}  // namespace savi::cluster
