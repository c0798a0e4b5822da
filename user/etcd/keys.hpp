// The layout of the keys, in version 1. docs/cluster.md describes it.
#pragma once

#include "etcd/client.hpp"

namespace savi::etcd {

using cluster::ClaimId;
using cluster::Record;
using cluster::Stored;

class Keys {
public:
    /// The host and the ID with which the key of a claim, of an index or of an inbox ends.
    struct Tail {
        std::string host;
        std::string id;
        auto operator<=>(const Tail&) const = default;
    };

    explicit Keys(const std::string& prefix) : prefix_(prefix), root_(prefix + "v1/") {}

    [[nodiscard]] std::string claims() const { return root_ + "claims/"; }
    [[nodiscard]] std::string claims_of(std::string_view host) const {
        return claims() + cluster::escaped(host) + '/';
    }
    [[nodiscard]] std::string claim(const Tail& tail) const { return claims_of(tail.host) + tail.id; }
    [[nodiscard]] std::string hosts() const { return root_ + "hosts/"; }
    [[nodiscard]] std::string host(std::string_view name) const { return hosts() + cluster::escaped(name); }
    [[nodiscard]] std::string living() const { return root_ + "alive/"; }
    [[nodiscard]] std::string alive(std::string_view host) const { return living() + cluster::escaped(host); }
    /// It is a key too, which lasts as long as the host's lease.
    [[nodiscard]] std::string inbox(std::string_view host) const {
        return root_ + "inbox/" + cluster::escaped(host) + '/';
    }
    [[nodiscard]] std::string answers(std::string_view question) const {
        return root_ + "answers/" + cluster::escaped(question) + '/';
    }
    /// What a later version would write.
    [[nodiscard]] KeyRange later_layouts() const { return {keys_under(root_).end, prefix_ + "v:"}; }

    /// The keys by which others find the claim. The first is that of its address or its MAC.
    [[nodiscard]] std::vector<std::string> indexes_of(const Record& record) const;
    /// Where the claims are listed that it may overlap. The first has the claim itself.
    [[nodiscard]] std::vector<Get> rivals_of(const ClaimId& id) const;
    /// On any network: itself, what contains it and what it contains.
    [[nodiscard]] std::vector<KeyRange> around(const Prefix& prefix) const;
    /// The index of all prefixes, and of the addresses in none of these subnets.
    [[nodiscard]] std::vector<KeyRange> outside(std::vector<Prefix> subnets) const;
    [[nodiscard]] std::string of_mac(const MacAddress& mac) const {
        return root_ + "macs/" + to_string(mac) + '/';
    }
    [[nodiscard]] std::string of_guest(std::string_view name) const {
        return root_ + "guests/" + cluster::escaped(name) + '/';
    }

    static Tail tail_of(std::string_view key);
    static Tail tail_of(const Record& record) { return {record.host, id_text(record.id)}; }

private:
    [[nodiscard]] std::string of_subject(const Prefix& prefix) const;
    [[nodiscard]] KeyRange inside(const Prefix& prefix) const;

    std::string prefix_;
    std::string root_;
};

/// The claim in an entry under `claims`. The error names the key.
Result<Stored> read_claim(const Entry& entry);

}  // namespace savi::etcd
