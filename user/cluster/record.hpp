// A claim: what one host tells the cluster of a binding, or of a MAC on one of its ports.
#pragma once

#include "api/documents.hpp"
#include "core/binding.hpp"
#include "core/guest.hpp"

namespace savi::cluster {

/// etcd's count of its changes, which orders the claims.
enum class Revision : std::int64_t { none = 0 };

/// On the wall clock, since the hosts share no other.
using Moment = std::chrono::sys_time<std::chrono::milliseconds>;
inline constexpr Moment endless = Moment::max();
Moment to_moment(Time time);
Time to_time(Moment moment);

inline constexpr int record_version = 1;
inline constexpr std::size_t max_record_bytes = 16384;

/// What tells one claim of a host from another. Those to one address, and those to one MAC, sort together.
struct ClaimId {
    /// Unset in a claim to the MAC itself.
    std::optional<Prefix> prefix;
    /// Of a binding the first, or zero for any.
    MacAddress mac;
    std::string network;
    Vlan vlan;
    std::string port;
    Method method = Method::manual;
    /// Its port or its guest is not there.
    bool absent = false;

    [[nodiscard]] bool is_mac() const { return !prefix; }
    /// The address, the prefix or the MAC.
    [[nodiscard]] std::string subject() const { return prefix ? to_string(*prefix) : to_string(mac); }
    /// Otherwise its network ends at its host, and it has no rivals.
    [[nodiscard]] bool is_shared() const { return !network.contains('/'); }
    auto operator<=>(const ClaimId&) const = default;
};

/// As part of a key, so with no '/'.
std::string id_text(const ClaimId& id);
std::optional<ClaimId> parse_id(std::string_view text);
/// Whether the two are on one link, and have an address or are a MAC in common.
bool overlap(const ClaimId& one, const ClaimId& other);
/// A bridge that does not filter VLANs has one entry for a MAC in all of them.
bool share_mac_table(const ClaimId& one, const ClaimId& other);

struct Record {
    std::string host;
    ClaimId id;
    /// The name of its bridge on that host, and the tag that the guest sends.
    std::string link;
    Vlan tag;
    GuestLabel guest;
    Manager manager = Manager::none;
    /// Its MAC is that of a NIC which is declared for the guest.
    bool declared = false;
    Moment created;
    /// etcd has heard of it late, so its revision does not tell its age.
    bool late = false;
    /// Its host has answered a probe since the rivals up to this revision came.
    Revision defended = Revision::none;

    // Of a binding:
    std::vector<MacAddress> macs;
    Source source = Source::snooping;
    std::uint8_t rank = 0;
    LeaseTerms lease;
    Moment expires = endless;
    /// Until then a lease may keep its address from a host that the server has given it to, or while absent
    /// from one that takes it.
    Moment held_until = endless;

    // Of a MAC:
    /// It is declared for the port's guest, or named by a manual binding there.
    bool entitled = false;
    bool unguarded = false;
    /// The port has not sent from it yet, as on the target of a migration.
    bool idle = false;
    /// Its declaration is a copy of that on another host.
    bool copied = false;
    /// Its port shows that the guest was given another MAC.
    bool borrowed = false;
    /// Those that the operator has declared for it.
    std::vector<Prefix> addresses;

    [[nodiscard]] bool is_declared_by_operator() const { return declared && manager == Manager::none; }
    /// By the operator or a manager, so no guest can make it.
    [[nodiscard]] bool is_stated() const { return id.is_mac() ? entitled : id.method == Method::manual; }
    [[nodiscard]] bool names_mac(const MacAddress& mac) const;
    bool operator==(const Record&) const = default;
};

/// Equal, but for the little by which two readings of the clocks differ.
bool is_same(const Record& one, const Record& other);
/// With no port index and no link.
Binding binding_of(const Record& record);

Document record_document(const Record& record);
/// The error says whether it is damaged or of a later version.
Result<Record> read_record(const Document& document);

/// A record as etcd has it.
struct Stored {
    Record record;
    /// None for a claim that its host has not written.
    Revision created = Revision::none;
    Revision modified = Revision::none;
    /// Its host is connected to etcd.
    bool alive = true;
};

/// Writes '%' and what is not plain as %XX, so that any bytes can stand in a key or in JSON.
std::string escaped(std::string_view text);
std::optional<std::string> unescaped(std::string_view text);

}  // namespace savi::cluster
