#include "managers/cni.hpp"

#include <fmt/core.h>

#include <fstream>

#include "util/file_descriptor.hpp"

namespace savi::agent {
namespace cni {
namespace {

std::string pod_name(const Document& arguments) {
    std::map<std::string, std::string> values;
    for (const auto& pair : arguments)
        if (pair.is_array() && pair.size() == 2 && pair[0].is_string() && pair[1].is_string())
            values[pair[0].get<std::string>()] = pair[1].get<std::string>();
    const auto& space = values["K8S_POD_NAMESPACE"];
    return (space.empty() ? "" : space + "/") + values["K8S_POD_NAME"];
}

Result<Attachment> parse_record(std::string_view text, const std::string& name) {
    auto attachment = and_then(parse_document(text), read_attachment);
    if (!attachment) return Failure(name + ": " + attachment.error());
    return attachment;
}

}  // namespace

Result<Attachment> read_attachment(const Document& record) {
    Attachment attachment{.network = text_at(record, "networkName"),
                          .pod = {text_at(record, "containerId"), pod_name(member(record, "cniArgs"))},
                          .interface = text_at(record, "ifName")};
    if (const auto& index = member(record, "ifindex"); index.is_number_unsigned())
        attachment.index = IfIndex{index.get<std::uint32_t>()};
    const auto& result = member(record, "result");
    std::optional<std::size_t> own;
    std::size_t position = 0;
    for (const auto& interface : member(result, "interfaces")) {
        if (text_at(interface, "sandbox").empty()) {
            attachment.on_host.push_back(text_at(interface, "name"));
        } else if (text_at(interface, "name") == attachment.interface) {
            const auto mac = MacAddress::parse(text_at(interface, "mac"));
            if (!mac) return Failure(mac.error());
            attachment.nic.mac = *mac;
            own = position;
        }
        ++position;
    }
    if (!own)
        return Failure("the result has no interface " + in_quotes(attachment.interface) + " in the sandbox");
    for (const auto& entry : member(result, "ips")) {
        if (const auto& on = member(entry, "interface"); !on.is_null() && on != *own) continue;
        const auto address = parse_host_address(text_at(entry, "address"));
        if (!address) return Failure(address.error());
        attachment.nic.addresses.push_back(*address);
    }
    return attachment;
}

const Interface* port_of(const Attachment& attachment, const Interfaces& interfaces) {
    for (const auto& name : attachment.on_host)
        if (const Interface* port = interfaces.find(name);
            port != nullptr && port->kind == "veth" &&
            (attachment.index == IfIndex::none || attachment.index == port->index))
            return port;
    return nullptr;
}

Records::Records(const Paths& paths, const std::filesystem::path& savid_socket)
    : own_(savid_socket.parent_path() / to_string(Manager::cni)),
      cache_(std::filesystem::path(paths.at(0)) / "results"),
      files_(parse_record) {}

Result<View> Records::read(const Interfaces& interfaces) {
    const auto records = files_in(own_, ".json");
    if (!records) return Failure(records.error());
    View view;
    const auto add = [&](const Attachment& attachment) {
        const Interface* port = port_of(attachment, interfaces);
        if (port == nullptr) return;
        auto nic = attachment.nic;
        place_on(nic, *port, interfaces);
        route_to(nic, *port, interfaces);
        auto& guest = view.guests.try_emplace(attachment.pod.id, attachment.pod).first->second;
        if (std::ranges::count(guest.nics, nic.index, &StatedNic::index) != 0) return;
        if (const Interface* master = interfaces.find(port->master); master != nullptr && master->is_bridge())
            view.bridges.insert(master->name);
        guest.nics.push_back(std::move(nic));
    };
    for (const auto& file : *records)
        if (const Attachment* attachment = files_.get(file, view)) add(*attachment);
    // The cache also has the results of other plugins and of older runtimes.
    View others;
    std::vector<const Attachment*> of_other_networks;
    for (const auto& file : files_in(cache_, "").value_or(std::vector<std::filesystem::path>())) {
        const Attachment* attachment = files_.get(file, others);
        if (attachment == nullptr) continue;
        std::error_code ignored;
        if (std::filesystem::exists(marker_of(attachment->network), ignored))
            add(*attachment);
        else
            of_other_networks.push_back(attachment);
    }
    // They would be cut off on a bridge that is guarded.
    for (const Attachment* attachment : of_other_networks)
        if (std::ranges::any_of(attachment->on_host,
                                [&](const auto& name) { return view.bridges.contains(name); }))
            add(*attachment);
    files_.sweep();
    return view;
}

/// The caller has checked the names. None has a colon.
std::filesystem::path Records::file_of(const Attachment& attachment) const {
    return own_ / fmt::format("{}:{}.json", attachment.pod.id, attachment.interface);
}

std::filesystem::path Records::marker_of(std::string network) const {
    std::ranges::replace(network, '/', ':');
    return own_ / (network + ".network");
}

Result<> Records::write(const Attachment& attachment, const Document& record) const {
    std::error_code error;
    std::filesystem::create_directories(own_, error);
    if (!std::ofstream(marker_of(attachment.network)))
        return Failure(fmt::format("cannot write to {}: {}", printable(own_.string()), error_text()));
    return write_file(file_of(attachment), record.dump(-1, ' ', false, Document::error_handler_t::replace));
}

void Records::remove(const Attachment& attachment) const {
    std::error_code ignored;
    std::filesystem::remove(file_of(attachment), ignored);
}

std::vector<Attachment> Records::of_network(const std::string& network) {
    std::vector<Attachment> found;
    View ignored;
    for (const auto& file : files_in(own_, ".json").value_or(std::vector<std::filesystem::path>()))
        if (const Attachment* attachment = files_.get(file, ignored);
            attachment != nullptr && attachment->network == network)
            found.push_back(*attachment);
    return found;
}

}  // namespace cni

std::unique_ptr<Reader> make_cni_reader(const Paths& paths, const std::filesystem::path& savid_socket) {
    return std::make_unique<cni::Records>(paths, savid_socket);
}

}  // namespace savi::agent
