#include "kernel/attach/nftables.hpp"

#include <arpa/inet.h>
#include <dlfcn.h>
#include <fmt/core.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <nftables/libnftables.h>
#include <zlib.h>

#include "util/file_descriptor.hpp"
#include "util/text.hpp"

// NOLINTNEXTLINE(*-macro-usage): it takes both the name and the type from the library's header
#define NFT_FUNCTION(name) reinterpret_cast<decltype(&(name))>(dlsym(library, #name))

namespace savi {
namespace {

constexpr const char* library_name = "libnftables.so.1";
constexpr const char* no_library = "libnftables.so.1 cannot be loaded: install nftables";

}  // namespace

NftTable::NftTable(Family family, const std::filesystem::path& pin_dir, std::string_view suffix)
    : family_(family) {
    std::error_code ignored;
    const auto path = (std::filesystem::weakly_canonical(pin_dir, ignored) / "").string();
    name_ = fmt::format("savi_{:08x}{}", crc32_z(0, reinterpret_cast<const Bytef*>(path.data()), path.size()),
                        suffix);
}

Result<> NftTable::check_library() {
    void* library = dlopen(library_name, RTLD_LAZY);
    if (library == nullptr) return Failure(no_library);
    dlclose(library);
    return {};
}

Result<> NftTable::run(const std::string& commands) {
    // libnftables ends the process if it cannot open a netfilter socket.
    if (!context_ && !netlink::Socket::open(0, NETLINK_NETFILTER)) return Failure(error_text());
    void* library = dlopen(library_name, RTLD_NOW);
    if (library == nullptr) return Failure(no_library);
    if (!context_) {
        context_.reset(NFT_FUNCTION(nft_ctx_new)(NFT_CTX_DEFAULT), NFT_FUNCTION(nft_ctx_free));
        NFT_FUNCTION(nft_ctx_buffer_error)(context_.get());
        NFT_FUNCTION(nft_ctx_buffer_output)(context_.get());
    }
    const int status = NFT_FUNCTION(nft_run_cmd_from_buffer)(context_.get(), commands.c_str());
    NFT_FUNCTION(nft_ctx_get_output_buffer)(context_.get());  // empties it
    if (status == 0) return {};
    // "Error: Could not process rule: CAUSE", and then the command.
    const std::string_view errors = NFT_FUNCTION(nft_ctx_get_error_buffer)(context_.get());
    auto cause = printable(trimmed(split(errors.substr(0, errors.find('\n')), ":").back()));
    context_.reset();  // its socket may hold more errors
    return Failure(cause.empty() ? "no cause given" : cause);
}

std::expected<void, int> NftTable::request(std::uint8_t type, std::uint16_t flags, const char* set,
                                           const netlink::OnMessage& on_message) {
    if (!socket_)
        if (auto opened = netlink::Socket::open(0, NETLINK_NETFILTER)) socket_ = *std::move(opened);
    if (!socket_) return std::unexpected(errno);
    alignas(nlmsghdr) std::array<std::uint8_t, 256> bytes{};
    std::size_t size = 0;
    const auto put = [&](std::uint16_t kind, std::uint16_t more_flags, bool names_table) {
        nlmsghdr* message = mnl_nlmsg_put_header(&bytes.at(size));
        message->nlmsg_type = kind;
        message->nlmsg_flags = NLM_F_REQUEST | more_flags;
        *static_cast<nfgenmsg*>(mnl_nlmsg_put_extra_header(message, sizeof(nfgenmsg))) = {
            .nfgen_family = std::array<__u8, 3>{NFPROTO_BRIDGE, NFPROTO_INET, NFPROTO_NETDEV}.at(
                std::to_underlying(family_)),
            .res_id = htons(NFNL_SUBSYS_NFTABLES)};
        if (names_table) mnl_attr_put_strz(message, NFTA_TABLE_NAME, name_.c_str());  // the same in each type
        if (set != nullptr) mnl_attr_put_strz(message, NFTA_SET_ELEM_LIST_SET, set);
        size += message->nlmsg_len;
    };
    if (type == NFT_MSG_DELTABLE) put(NFNL_MSG_BATCH_BEGIN, 0, false);
    put(NFNL_SUBSYS_NFTABLES << 8U | type, flags, true);
    if (type == NFT_MSG_DELTABLE) put(NFNL_MSG_BATCH_END, 0, false);
    return socket_->exchange(ByteView(bytes.data(), size), on_message);
}

void NftTable::remove() {
    if (identify() != Identity{})
        std::ignore = request(NFT_MSG_DELTABLE, NLM_F_ACK, nullptr, [](const nlmsghdr&) {});
}

std::optional<NftTable::Identity> NftTable::identify() {
    Identity found;
    const auto read = request(NFT_MSG_GETTABLE, NLM_F_ACK, nullptr, [&](const nlmsghdr& answer) {
        found.handle = netlink::Attributes::after<nfgenmsg>(answer).value<std::uint64_t>(NFTA_TABLE_HANDLE);
    });
    if (!read) return read.error() == ENOENT ? std::optional(Identity{}) : std::nullopt;
    if (!request(NFT_MSG_GETRULE, NLM_F_DUMP, nullptr, [&](const nlmsghdr&) { ++found.rules; }))
        return std::nullopt;
    return found;
}

std::set<std::string> NftTable::names_in(const char* set) {
    std::set<std::string> names;
    std::ignore = request(NFT_MSG_GETSETELEM, NLM_F_DUMP, set, [&](const nlmsghdr& answer) {
        const auto list = netlink::Attributes::after<nfgenmsg>(answer).nest(NFTA_SET_ELEM_LIST_ELEMENTS);
        for (const auto element : list.every(NFTA_LIST_ELEM))
            names.insert(netlink::Attributes(element).nest(NFTA_SET_ELEM_KEY).text(NFTA_DATA_VALUE));
    });
    return names;
}

}  // namespace savi
