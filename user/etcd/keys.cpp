#include "etcd/keys.hpp"

#include <fmt/format.h>

#include "util/text.hpp"

namespace savi::etcd {
namespace {

/// etcd counts every key of a range, whatever the limit, so a claim looks no further around it than this.
constexpr PerFamily<std::uint8_t> widest_search{16, 48};
constexpr std::size_t most_rivals = 64;
/// A port may have so many bindings, by default, and all of them for one MAC.
constexpr std::size_t most_of_one_mac = 600;

std::string hex_of(const IpAddress& address) {
    return fmt::format("{}-{:02x}", std::to_underlying(address.family()), fmt::join(address.bytes(), ""));
}

IpAddress last_of(const Prefix& prefix) {
    const auto first = prefix.address().bytes();
    Bytes octets(first.begin(), first.end());
    for (std::size_t bit = prefix.length(); bit < prefix.address().bits(); ++bit)
        octets[bit / 8] |= 0x80U >> (bit % 8);
    return {prefix.family(), octets};
}

std::string link_part(const ClaimId& id) {
    return cluster::escaped(id.network) + '/' + (id.vlan.is_tagged() ? to_string(id.vlan) : "0") + '/';
}

}  // namespace

/// A prefix stands under its last address, so that those which contain an address come first after it.
std::string Keys::of_subject(const Prefix& prefix) const {
    if (prefix.is_address()) return root_ + "addresses/" + hex_of(prefix.address()) + '/';
    return fmt::format("{}prefixes/{}/{}/", root_, hex_of(last_of(prefix)), prefix.length());
}

KeyRange Keys::inside(const Prefix& prefix) const {
    return {of_subject(Prefix(prefix.address())), keys_under(of_subject(Prefix(last_of(prefix)))).end};
}

std::vector<std::string> Keys::indexes_of(const Record& record) const {
    const auto& id = record.id;
    const auto tail = cluster::escaped(record.host) + '/' + id_text(id);
    std::vector<std::string> keys;
    const auto add = [&](const std::string& head) {
        if (std::ranges::count(keys, head + tail) == 0) keys.push_back(head + tail);
    };
    if (id.prefix) add(of_subject(*id.prefix) + link_part(id));
    for (const auto& mac : id.prefix ? record.macs : std::vector{id.mac})
        add(of_mac(mac) + cluster::escaped(id.network) + '/');
    // A guest's other bindings are found by its MACs.
    for (const auto& name : {record.guest.id, record.guest.name})
        if (!name.empty() && (id.is_mac() || record.macs.empty() || (id.absent && !record.declared)))
            add(of_guest(name));
    return keys;
}

std::vector<Get> Keys::rivals_of(const ClaimId& id) const {
    if (!id.is_shared()) return {};
    if (id.is_mac())
        return {{keys_under(of_mac(id.mac) + cluster::escaped(id.network) + '/'), Get::What::keys,
                 most_of_one_mac}};
    const auto& prefix = *id.prefix;
    const auto widest = widest_search[prefix.family()];
    std::vector<Get> gets{{keys_under(of_subject(prefix) + link_part(id)), Get::What::keys, most_rivals}};
    const auto at = [&](const IpAddress& address) { return root_ + "prefixes/" + hex_of(address) + '/'; };
    if (!prefix.is_address() && prefix.length() >= widest) {
        gets.push_back({inside(prefix), Get::What::keys, most_of_one_mac});
        gets.push_back({{at(prefix.address()), at(last_of(prefix))}, Get::What::keys, most_of_one_mac});
    }
    // The prefixes that contain it, whose hosts must hear of it.
    if (prefix.length() >= widest && !prefix.address().is_link_local())
        gets.push_back({{at(last_of(prefix)), keys_under(at(last_of({prefix.address(), widest}))).end},
                        Get::What::keys,
                        most_rivals / 4});
    return gets;
}

std::vector<KeyRange> Keys::around(const Prefix& prefix) const {
    std::vector<KeyRange> ranges{inside(prefix)};
    if (!prefix.is_address())
        ranges.push_back({root_ + "prefixes/" + hex_of(prefix.address()),
                          keys_under(root_ + "prefixes/" + hex_of(last_of(prefix)) + '/').end});
    for (std::uint8_t length = 0; length < prefix.length(); ++length)
        ranges.push_back(keys_under(of_subject({prefix.address(), length})));
    return ranges;
}

std::vector<KeyRange> Keys::outside(std::vector<Prefix> subnets) const {
    std::vector<KeyRange> ranges{keys_under(root_ + "prefixes/")};
    auto rest = keys_under(root_ + "addresses/");
    std::ranges::sort(subnets);
    for (const auto& subnet : subnets) {
        const auto gap = inside(subnet);
        if (rest.first < gap.first) ranges.push_back({rest.first, gap.first});
        rest.first = std::max(rest.first, gap.end);
    }
    ranges.push_back(std::move(rest));
    return ranges;
}

Keys::Tail Keys::tail_of(std::string_view key) {
    const auto parts = split(key, "/");
    if (parts.size() < 2) return {};
    return {cluster::unescaped(parts[parts.size() - 2]).value_or(""), std::string(parts.back())};
}

Result<Stored> read_claim(const Entry& entry) {
    const auto read = [&]() -> Result<Record> {
        if (entry.value.size() > cluster::max_record_bytes)
            return Failure(fmt::format("it is larger than the limit of {} bytes", cluster::max_record_bytes));
        const auto document = parse_document(entry.value);
        if (!document) return Failure("it is damaged: " + document.error());
        auto record = cluster::read_record(*document);
        if (record && Keys::tail_of(*record) != Keys::tail_of(entry.key))
            return Failure("it is damaged: it does not belong under this key");
        return record;
    };
    auto record = read();
    if (!record)
        return Failure(
            fmt::format("the record {} is skipped: {}", printable(entry.key.substr(0, 256)), record.error()));
    return Stored{*std::move(record), entry.created, entry.modified};
}

}  // namespace savi::etcd
