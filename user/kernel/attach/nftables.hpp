// One nftables table. libnftables writes it, and is loaded at the first write. Reading
// and removal use netlink, so a host that needs no rules never loads the library.
#pragma once

#include <filesystem>
#include <set>

#include "kernel/netlink/netlink.hpp"

struct nft_ctx;

namespace savi {

/// nftables has no escape for a quote, and takes a final '*' for a wildcard.
inline bool can_be_quoted(std::string_view name) {
    return !name.contains('"') && !name.ends_with('*');
}

class NftTable {
public:
    /// Changes when the table is replaced or flushed. All zero if there is no table.
    struct Identity {
        std::uint64_t handle = 0;
        std::size_t rules = 0;
        bool operator==(const Identity&) const = default;
    };

    enum class Family : std::uint8_t { bridge, inet, netdev };

    /// Each savid instance has its own pin directory, and so its own tables.
    NftTable(Family family, const std::filesystem::path& pin_dir, std::string_view suffix = {});

    /// Whether libnftables is installed.
    static Result<> check_library();

    /// As commands name it.
    [[nodiscard]] std::string name() const {
        constexpr std::array keywords{"bridge ", "inet ", "netdev "};
        return keywords.at(std::to_underlying(family_)) + name_;
    }
    /// Runs the commands as one transaction.
    Result<> run(const std::string& commands);
    void remove();
    /// Unset if the table could not be read this time.
    std::optional<Identity> identify();
    std::set<std::string> names_in(const char* set);

private:
    std::expected<void, int> request(std::uint8_t type, std::uint16_t flags, const char* set,
                                     const netlink::OnMessage& on_message);

    Family family_;
    std::string name_;
    /// Both stay open: closing a netfilter socket can block until the kernel has freed deleted rules.
    std::optional<netlink::Socket> socket_;
    std::shared_ptr<nft_ctx> context_;
};

}  // namespace savi
