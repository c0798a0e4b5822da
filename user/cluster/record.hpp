// A claim: what one host tells the cluster of a binding, or of a MAC on one of its ports.
#pragma once

#include "api/protocol/documents.hpp"
#include "config/overrides.hpp"
#include "core/model/binding.hpp"
#include "core/model/guest.hpp"

namespace savi::cluster {

/// etcd's count of its changes, which orders the claims.
enum class Revision : std::int64_t { none = 0 };

/// Wall-clock time, the only clock that hosts share.
using Moment = WallMilli;
inline constexpr Moment endless = Moment::max();
Moment to_moment(Time time);
Time to_time(Moment moment);

inline constexpr int record_version = 1;
inline constexpr std::uint8_t rules_version = 2;
inline constexpr std::size_t max_record_bytes = 16384;

/// Identifies a claim within a host. Claims to one address, or to one MAC, sort together.
struct ClaimId {
    /// Unset in a claim to the MAC itself.
    std::optional<Prefix> prefix;
    /// For a binding: its first MAC, or zero for any.
    MacAddress mac;
    std::string network;
    Vlan vlan;
    std::string port;
    Method method = Method::manual;
    /// The claim's port or guest is absent.
    bool absent = false;

    [[nodiscard]] bool is_mac() const { return !prefix; }
    [[nodiscard]] std::string subject() const { return prefix ? to_string(*prefix) : to_string(mac); }
    /// False if the network is local to one host, where the claim has no rivals.
    [[nodiscard]] bool is_shared() const { return !network.contains('/'); }
    auto operator<=>(const ClaimId&) const = default;
};

/// For use in an etcd key, so it contains no '/'.
std::string id_text(const ClaimId& id);
std::optional<ClaimId> parse_id(std::string_view text);
/// Whether two claims are on one link and share an address or a MAC.
bool overlap(const ClaimId& one, const ClaimId& other);
/// A bridge that does not filter VLANs has one entry for a MAC in all of them.
bool share_mac_table(const ClaimId& one, const ClaimId& other);

struct Record {
    std::string host;
    ClaimId id;
    /// The bridge's name on that host, and the tag that the guest sends.
    std::string link;
    Vlan tag;
    GuestLabel guest;
    Manager manager = Manager::none;
    /// The MAC belongs to a NIC declared for the guest.
    bool declared = false;
    Moment created;
    /// The version of the rules of precedence that its host knows.
    std::uint8_t rules = rules_version;
    /// The claim reached etcd late, so its revision does not give its age.
    bool late = false;
    /// The guest has answered a probe since the rivals up to this revision appeared.
    Revision defended = Revision::none;

    // Of a binding:
    std::vector<MacAddress> macs;
    Source source = Source::snooping;
    std::uint8_t rank = 0;
    /// Of a self-assigned address: the length of the link's own prefix that contains it.
    std::uint8_t link_prefix_length = 0;
    /// It is one of its guest's bindings, which follow in `terms`.
    bool for_guest = false;
    /// Its port has share_addresses off.
    bool exclusive = false;
    LeaseTerms lease;
    Moment expires = endless;
    /// Until then a lease may keep its address against a newer lease or, while absent, against a new user.
    Moment held_until = endless;

    // Of a MAC:
    /// The MAC is declared for the port's guest, or named by a manual binding there.
    bool static_mac = false;
    bool unguarded = false;
    /// The port has not sent from the MAC yet, as on the target of a migration.
    bool idle = false;
    /// The declaration was copied from another host.
    bool copied = false;
    /// The port shows that the guest was given another MAC.
    bool mac_mismatch = false;
    /// The port had lost its own MAC while its guest was silent.
    bool regains = false;
    /// The addresses that the operator has declared for the MAC.
    std::vector<Prefix> addresses;
    /// Of the declared guest.
    GuestTerms terms;

    [[nodiscard]] bool is_declared_by_operator() const { return declared && manager == Manager::none; }
    /// Whether the operator or a manager made the claim, which no guest can forge.
    [[nodiscard]] bool is_stated() const { return id.is_mac() ? static_mac : id.method == Method::manual; }
    [[nodiscard]] bool names_mac(const MacAddress& mac) const;
    bool operator==(const Record&) const = default;
};

/// Equal apart from clock jitter.
bool is_same(const Record& one, const Record& other);
/// The result has no port index and no bridge.
Binding binding_of(const Record& record);

Document record_document(const Record& record);
/// The error says whether the record is damaged or of a later version.
Result<Record> read_record(const Document& document);

/// A record as etcd has it.
struct Stored {
    Record record;
    /// None for a claim that its host has not written.
    Revision created = Revision::none;
    Revision modified = Revision::none;
    /// The record's host is connected to etcd.
    bool alive = true;
};

/// Writes '%' and what is not plain as %XX, so that any bytes can stand in a key or in JSON.
std::string escaped(std::string_view text);
std::optional<std::string> unescaped(std::string_view text);

}  // namespace savi::cluster
