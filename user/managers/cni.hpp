// CNI has nobody to ask, so the plugin keeps a record of each attachment beside savid's socket. The results
// that the runtime has cached tell of the pods that came before the plugin.
#pragma once

#include "api/protocol/documents.hpp"
#include "managers/parsed_files.hpp"

namespace savi::agent::cni {

struct Attachment {
    std::string network;
    GuestLabel pod;
    /// Its name in the pod.
    std::string interface;
    /// The interfaces of the result that are on the host: its veth, and perhaps its bridge.
    std::vector<std::string> on_host;
    /// None in a cached result.
    IfIndex index = IfIndex::none;
    StatedNic nic;
};

/// A record has the fields of a cached result, and "ifindex".
Result<Attachment> read_attachment(const Document& record);
/// Null if it is gone.
const Interface* port_of(const Attachment& attachment, const Interfaces& interfaces);

class Records : public Reader {
public:
    Records(const Paths& paths, const std::filesystem::path& savid_socket);

    Result<View> read(const Interfaces& interfaces) override;
    [[nodiscard]] std::vector<std::filesystem::path> directories() const override { return {own_, cache_}; }

    Result<> write(const Attachment& attachment, const Document& record) const;
    void remove(const Attachment& attachment) const;
    [[nodiscard]] std::vector<Attachment> of_network(const std::string& network);

private:
    [[nodiscard]] std::filesystem::path file_of(const Attachment& attachment) const;
    /// It says that the network has had savi in its list since the host started, whether or not a record is
    /// left.
    [[nodiscard]] std::filesystem::path marker_of(std::string network) const;

    std::filesystem::path own_;
    std::filesystem::path cache_;
    ParsedFiles<Attachment> files_;
};

}  // namespace savi::agent::cni
