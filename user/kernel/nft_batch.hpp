// Builds one nftables transaction on one table of the bridge family, over libnftnl.
#pragma once

#include <set>

#include "kernel/netlink.hpp"
#include "net/bytes.hpp"

struct nftnl_rule;
struct nftnl_expr;
struct nftnl_set;

namespace savi::nft {

/// By name and not by index, so that a saved ruleset still loads when the ports are gone.
using PortNames = std::set<std::string>;

struct Set {
    enum class Key : std::uint8_t { port, port_pair };

    const char* name = nullptr;
    Key key = Key::port;
    /// Rules add to it.
    bool dynamic = false;
};

enum class Side : std::uint8_t { input, output };
enum class Header : std::uint8_t { link, network, transport };

/// Each match loads a field and compares it. A verdict ends the rule.
class Rule {
public:
    explicit Rule(const char* chain);

    Rule& protocol_is(std::uint16_t ether_type);
    /// Behind any extension headers.
    Rule& transport_is(std::uint8_t protocol);
    Rule& bytes_are(Header header, std::uint32_t offset, const Bytes& value);
    Rule& port_in(Side side, const Set& set);
    /// The frame leaves by the port by which it came, and that is in the set.
    Rule& port_pair_in(const Set& set);
    Rule& add_input_port_to(const Set& set);
    Rule& accept();
    Rule& drop();
    Rule& go_to(const char* chain);

private:
    friend class Batch;

    nftnl_expr* add(const char* kind);
    void load_meta(std::uint32_t key, std::uint32_t target);
    Rule& compare(const Bytes& value);
    Rule& look_up(const Set& set);
    Rule& verdict(int code, const char* chain);

    std::shared_ptr<nftnl_rule> rule_;
};

class Batch {
public:
    explicit Batch(std::string table);

    void add_table();
    /// Also one that does not exist.
    void delete_table();
    /// With no hook, only other chains lead to it.
    void add_chain(const char* name, std::optional<std::uint32_t> hook);
    void add_set(const Set& set);
    void add_rule(const Rule& rule);
    void add_ports(const Set& set, const PortNames& ports);
    void delete_ports(const Set& set, const PortNames& ports);
    void flush(const Set& set);

    /// All of it takes effect, or nothing. The error is an errno, after which the socket is of no more use.
    std::expected<void, int> commit(netlink::Socket& socket);

private:
    void append(std::uint16_t type, std::uint16_t flags, const netlink::AddAttributes& attributes);
    void change_ports(std::uint16_t type, const Set& set, const PortNames& ports);

    std::string table_;
    Bytes messages_;
    std::optional<std::size_t> last_message_;
};

/// Tells one table from a later one of its name, and from itself after it was flushed.
struct TableIdentity {
    std::uint64_t handle = 0;
    std::size_t rules = 0;
    bool operator==(const TableIdentity&) const = default;
};

/// Unset if the table could not be read this time. A missing table has an empty identity.
std::optional<TableIdentity> identify(netlink::Socket& socket, const std::string& table);
PortNames ports_in(netlink::Socket& socket, const std::string& table, const Set& set);

}  // namespace savi::nft
