#include "kernel/nft_batch.hpp"

#include <arpa/inet.h>
#include <net/if.h>

#include <libnftnl/chain.h>
#include <libnftnl/expr.h>
#include <libnftnl/rule.h>
#include <libnftnl/set.h>
#include <libnftnl/udata.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

namespace savi::nft {
namespace {

// What the nft command needs to show a set, and to load it again.
constexpr std::uint32_t interface_name_type = 41;
constexpr std::uint32_t bits_per_type = 6;
constexpr std::uint32_t host_byte_order = 1;

/// A nested attribute holds at most 64 KiB.
constexpr std::size_t ports_per_message = 512;
constexpr std::size_t largest_message = 32768;
constexpr std::uint32_t dynamic_set_size = 65535;

using OwnedSet = std::unique_ptr<nftnl_set, decltype(&nftnl_set_free)>;

OwnedSet named_set(const std::string& table, const Set& set) {
    OwnedSet result(nftnl_set_alloc(), &nftnl_set_free);
    nftnl_set_set_str(result.get(), NFTNL_SET_TABLE, table.c_str());
    nftnl_set_set_str(result.get(), NFTNL_SET_NAME, set.name);
    return result;
}

std::uint32_t key_size(const Set& set) {
    return (set.key == Set::Key::port ? 1 : 2) * IF_NAMESIZE;
}

Bytes message(std::uint16_t type, std::uint16_t flags, const netlink::AddAttributes& attributes) {
    Bytes bytes(largest_message);
    nlmsghdr* header =
        nftnl_nlmsg_build_hdr(reinterpret_cast<char*>(bytes.data()), type, NFPROTO_BRIDGE, flags, 0);
    attributes(*header);
    bytes.resize(header->nlmsg_len);
    return bytes;
}

Bytes bracket(nlmsghdr* (*put)(char*, std::uint32_t)) {
    Bytes bytes(MNL_NLMSG_HDRLEN + sizeof(nfgenmsg));
    put(reinterpret_cast<char*>(bytes.data()), 0);
    return bytes;
}

netlink::AddAttributes text_attribute(std::uint16_t type, const std::string& text) {
    return [type, &text](nlmsghdr& header) { mnl_attr_put_strz(&header, type, text.c_str()); };
}

}  // namespace

Rule::Rule(const char* chain) : rule_(nftnl_rule_alloc(), &nftnl_rule_free) {
    nftnl_rule_set_str(rule_.get(), NFTNL_RULE_CHAIN, chain);
}

nftnl_expr* Rule::add(const char* kind) {
    nftnl_expr* expression = nftnl_expr_alloc(kind);
    nftnl_rule_add_expr(rule_.get(), expression);
    return expression;
}

void Rule::load_meta(std::uint32_t key, std::uint32_t target) {
    nftnl_expr* meta = add("meta");
    nftnl_expr_set_u32(meta, NFTNL_EXPR_META_KEY, key);
    nftnl_expr_set_u32(meta, NFTNL_EXPR_META_DREG, target);
}

Rule& Rule::compare(const Bytes& value) {
    nftnl_expr* comparison = add("cmp");
    nftnl_expr_set_u32(comparison, NFTNL_EXPR_CMP_SREG, NFT_REG_1);
    nftnl_expr_set_u32(comparison, NFTNL_EXPR_CMP_OP, NFT_CMP_EQ);
    nftnl_expr_set(comparison, NFTNL_EXPR_CMP_DATA, value.data(), value.size());
    return *this;
}

Rule& Rule::look_up(const Set& set) {
    nftnl_expr* lookup = add("lookup");
    nftnl_expr_set_u32(lookup, NFTNL_EXPR_LOOKUP_SREG, NFT_REG_1);
    nftnl_expr_set_str(lookup, NFTNL_EXPR_LOOKUP_SET, set.name);
    return *this;
}

Rule& Rule::verdict(int code, const char* chain) {
    nftnl_expr* immediate = add("immediate");
    nftnl_expr_set_u32(immediate, NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT);
    nftnl_expr_set_u32(immediate, NFTNL_EXPR_IMM_VERDICT, static_cast<std::uint32_t>(code));
    if (chain != nullptr) nftnl_expr_set_str(immediate, NFTNL_EXPR_IMM_CHAIN, chain);
    return *this;
}

Rule& Rule::protocol_is(std::uint16_t ether_type) {
    load_meta(NFT_META_PROTOCOL, NFT_REG_1);
    return compare({static_cast<std::uint8_t>(ether_type >> 8U), static_cast<std::uint8_t>(ether_type)});
}

Rule& Rule::transport_is(std::uint8_t protocol) {
    load_meta(NFT_META_L4PROTO, NFT_REG_1);
    return compare({protocol});
}

Rule& Rule::bytes_are(Header header, std::uint32_t offset, const Bytes& value) {
    nftnl_expr* payload = add("payload");
    constexpr std::array bases{NFT_PAYLOAD_LL_HEADER, NFT_PAYLOAD_NETWORK_HEADER,
                               NFT_PAYLOAD_TRANSPORT_HEADER};
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_BASE, bases.at(std::to_underlying(header)));
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_OFFSET, offset);
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_LEN, value.size());
    nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_DREG, NFT_REG_1);
    return compare(value);
}

Rule& Rule::port_in(Side side, const Set& set) {
    load_meta(side == Side::input ? NFT_META_IIFNAME : NFT_META_OIFNAME, NFT_REG_1);
    return look_up(set);
}

Rule& Rule::port_pair_in(const Set& set) {
    load_meta(NFT_META_IIFNAME, NFT_REG_1);
    load_meta(NFT_META_OIFNAME, NFT_REG_2);
    return look_up(set);
}

Rule& Rule::add_input_port_to(const Set& set) {
    load_meta(NFT_META_IIFNAME, NFT_REG_1);
    nftnl_expr* update = add("dynset");
    nftnl_expr_set_u32(update, NFTNL_EXPR_DYNSET_SREG_KEY, NFT_REG_1);
    nftnl_expr_set_u32(update, NFTNL_EXPR_DYNSET_OP, NFT_DYNSET_OP_ADD);
    nftnl_expr_set_str(update, NFTNL_EXPR_DYNSET_SET_NAME, set.name);
    return *this;
}

Rule& Rule::accept() {
    return verdict(NF_ACCEPT, nullptr);
}

Rule& Rule::drop() {
    return verdict(NF_DROP, nullptr);
}

Rule& Rule::go_to(const char* chain) {
    return verdict(NFT_GOTO, chain);
}

Batch::Batch(std::string table) : table_(std::move(table)), messages_(bracket(nftnl_batch_begin)) {}

void Batch::append(std::uint16_t type, std::uint16_t flags, const netlink::AddAttributes& attributes) {
    last_message_ = messages_.size();
    const auto bytes = message(type, flags, attributes);
    messages_.insert(messages_.end(), bytes.begin(), bytes.end());
}

void Batch::add_table() {
    append(NFT_MSG_NEWTABLE, NLM_F_CREATE, text_attribute(NFTA_TABLE_NAME, table_));
}

void Batch::delete_table() {
    add_table();
    append(NFT_MSG_DELTABLE, 0, text_attribute(NFTA_TABLE_NAME, table_));
}

void Batch::add_chain(const char* name, std::optional<std::uint32_t> hook) {
    const std::unique_ptr<nftnl_chain, decltype(&nftnl_chain_free)> chain(nftnl_chain_alloc(),
                                                                          &nftnl_chain_free);
    nftnl_chain_set_str(chain.get(), NFTNL_CHAIN_TABLE, table_.c_str());
    nftnl_chain_set_str(chain.get(), NFTNL_CHAIN_NAME, name);
    if (hook) {
        constexpr std::int32_t before_the_usual_filters = -400;
        nftnl_chain_set_str(chain.get(), NFTNL_CHAIN_TYPE, "filter");
        nftnl_chain_set_u32(chain.get(), NFTNL_CHAIN_HOOKNUM, *hook);
        nftnl_chain_set_s32(chain.get(), NFTNL_CHAIN_PRIO, before_the_usual_filters);
    }
    append(NFT_MSG_NEWCHAIN, NLM_F_CREATE,
           [&](nlmsghdr& header) { nftnl_chain_nlmsg_build_payload(&header, chain.get()); });
}

void Batch::add_set(const Set& set) {
    const auto made = named_set(table_, set);
    const bool single = set.key == Set::Key::port;
    nftnl_set_set_u32(made.get(), NFTNL_SET_ID, messages_.size());
    nftnl_set_set_u32(made.get(), NFTNL_SET_KEY_LEN, key_size(set));
    nftnl_set_set_u32(
        made.get(), NFTNL_SET_KEY_TYPE,
        single ? interface_name_type : interface_name_type << bits_per_type | interface_name_type);
    if (set.dynamic) {
        nftnl_set_set_u32(made.get(), NFTNL_SET_FLAGS, NFT_SET_EVAL);
        nftnl_set_set_u32(made.get(), NFTNL_SET_DESC_SIZE, dynamic_set_size);
    }
    if (single) {
        const std::unique_ptr<nftnl_udata_buf, decltype(&nftnl_udata_buf_free)> notes(
            nftnl_udata_buf_alloc(NFT_USERDATA_MAXLEN), &nftnl_udata_buf_free);
        nftnl_udata_put_u32(notes.get(), NFTNL_UDATA_SET_KEYBYTEORDER, host_byte_order);
        nftnl_set_set_data(made.get(), NFTNL_SET_USERDATA, nftnl_udata_buf_data(notes.get()),
                           nftnl_udata_buf_len(notes.get()));
    }
    append(NFT_MSG_NEWSET, NLM_F_CREATE,
           [&](nlmsghdr& header) { nftnl_set_nlmsg_build_payload(&header, made.get()); });
}

void Batch::add_rule(const Rule& rule) {
    nftnl_rule_set_str(rule.rule_.get(), NFTNL_RULE_TABLE, table_.c_str());
    append(NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND,
           [&](nlmsghdr& header) { nftnl_rule_nlmsg_build_payload(&header, rule.rule_.get()); });
}

void Batch::change_ports(std::uint16_t type, const Set& set, const PortNames& ports) {
    for (auto next = ports.begin(); next != ports.end();) {
        const auto part = named_set(table_, set);
        for (std::size_t count = 0; count < ports_per_message && next != ports.end(); ++count, ++next) {
            std::array<std::array<char, IF_NAMESIZE>, 2> key{};
            for (auto& name : key) next->copy(name.data(), name.size() - 1);
            nftnl_set_elem* element = nftnl_set_elem_alloc();
            nftnl_set_elem_set(element, NFTNL_SET_ELEM_KEY, key.data(), key_size(set));
            nftnl_set_elem_add(part.get(), element);
        }
        append(type, type == NFT_MSG_NEWSETELEM ? NLM_F_CREATE : 0,
               [&](nlmsghdr& header) { nftnl_set_elems_nlmsg_build_payload(&header, part.get()); });
    }
}

void Batch::add_ports(const Set& set, const PortNames& ports) {
    change_ports(NFT_MSG_NEWSETELEM, set, ports);
}

void Batch::delete_ports(const Set& set, const PortNames& ports) {
    change_ports(NFT_MSG_DELSETELEM, set, ports);
}

void Batch::flush(const Set& set) {
    append(NFT_MSG_DELSETELEM, 0, [&](nlmsghdr& header) {
        nftnl_set_elems_nlmsg_build_payload(&header, named_set(table_, set).get());
    });
}

/// The kernel reports every error before the acknowledgement of the last message.
std::expected<void, int> Batch::commit(netlink::Socket& socket) {
    if (!last_message_) return {};
    reinterpret_cast<nlmsghdr*>(&messages_.at(*last_message_))->nlmsg_flags |= NLM_F_ACK;
    const auto end = bracket(nftnl_batch_end);
    messages_.insert(messages_.end(), end.begin(), end.end());
    return socket.exchange(messages_, [](const nlmsghdr&) {});
}

std::optional<TableIdentity> identify(netlink::Socket& socket, const std::string& table) {
    TableIdentity found;
    const auto read = socket.exchange(
        message(NFT_MSG_GETTABLE, NLM_F_ACK, text_attribute(NFTA_TABLE_NAME, table)),
        [&](const nlmsghdr& answer) {
            found.handle =
                netlink::Attributes::after<nfgenmsg>(answer).value<std::uint64_t>(NFTA_TABLE_HANDLE);
        });
    if (!read) return read.error() == ENOENT ? std::optional(TableIdentity{}) : std::nullopt;
    if (!socket.exchange(message(NFT_MSG_GETRULE, NLM_F_DUMP, text_attribute(NFTA_RULE_TABLE, table)),
                         [&](const nlmsghdr&) { ++found.rules; }))
        return std::nullopt;
    return found;
}

PortNames ports_in(netlink::Socket& socket, const std::string& table, const Set& set) {
    const auto request = message(NFT_MSG_GETSETELEM, NLM_F_DUMP, [&](nlmsghdr& header) {
        nftnl_set_elems_nlmsg_build_payload(&header, named_set(table, set).get());
    });
    PortNames ports;
    std::ignore = socket.exchange(request, [&](const nlmsghdr& answer) {
        const auto list = netlink::Attributes::after<nfgenmsg>(answer).nest(NFTA_SET_ELEM_LIST_ELEMENTS);
        for (const auto element : list.every(NFTA_LIST_ELEM))
            ports.insert(netlink::Attributes(element).nest(NFTA_SET_ELEM_KEY).text(NFTA_DATA_VALUE));
    });
    return ports;
}

}  // namespace savi::nft
