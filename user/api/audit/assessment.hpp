// What the model says now of a row of the audit: where its guest is, whether its frames would pass, and why
// not.
#pragma once

#include "api/audit/audit.hpp"

namespace savi {

/// Unset unless it is a virtual MAC of VRRP or CARP.
std::optional<VrrpId> vrrp_id_of(const MacAddress& mac);

/// It refers to the row and the model, which must not change while it is in use.
class Assessment {
public:
    Assessment(const Audit& audit, const Audit::Entry& row);

    [[nodiscard]] bool passes() const;
    [[nodiscard]] Finding finding() const;
    /// Who else has the address or the MAC, or empty.
    [[nodiscard]] std::string owner() const;
    /// The present value of the limit or permission that the row's reason depends on, or 0.
    [[nodiscard]] std::uint32_t limit() const;
    [[nodiscard]] bool is_answered_upstream() const;

    /// Null unless it is declared.
    [[nodiscard]] const Guest* guest() const { return declared_.guest; }
    [[nodiscard]] const Nic* nic() const { return declared_.nic; }
    [[nodiscard]] bool is_present() const { return present_ != nullptr; }
    /// Of an absent guest, the port that it would get, with no index.
    [[nodiscard]] const Port& port() const { return is_present() ? *present_ : absent_; }
    [[nodiscard]] Link link() const { return {port().bridge, row_.link_vlan}; }
    /// The row's MAC, or the one that has taken its place.
    [[nodiscard]] MacAddress current(const MacAddress& mac) const {
        return declared_ && !row_.guest.id.empty() && mac == row_.nic ? declared_.nic->mac : mac;
    }
    /// Whether a binding could let the frames pass.
    [[nodiscard]] bool is_about_address() const {
        return row_.address && row_.reason != DropReason::shared_address &&
               (lacks_binding(row_.reason) || row_.reason == DropReason::nd_link_layer);
    }

private:
    void find_declared();
    void find_undeclared();
    [[nodiscard]] Claim claim() const { return {link(), Prefix(row_.address.value())}; }
    [[nodiscard]] bool is_bound_for(const MacAddress& mac) const;
    [[nodiscard]] bool address_passes() const;
    [[nodiscard]] std::string owner_of_address() const;
    [[nodiscard]] std::string owner_of(const MacAddress& mac) const;
    [[nodiscard]] Finding finding_for_address() const;

    const Audit& audit_;
    const Model& model_ = audit_.model;
    const Audit::Entry& row_;
    GuestNic declared_;
    const Port* present_ = nullptr;
    Port absent_;
};

}  // namespace savi
