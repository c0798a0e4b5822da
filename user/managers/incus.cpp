// Incus, and LXD, which has the same API.
#include <fmt/core.h>

#include "config/config.hpp"
#include "managers/http.hpp"
#include "managers/reader.hpp"
#include "util/text.hpp"

namespace savi::agent {
namespace {

/// Where some distributions have it. Its other files stay in their usual place.
constexpr std::string_view socket_in_run = "/run/incus/unix.socket";

/// Where a NIC of a managed network is plugged in.
struct Parent {
    std::string bridge;
    std::string vlan;
};

std::string find_socket(const std::string& configured) {
    std::error_code ignored;
    if (configured != info_of(Manager::incus).paths[0].by_default ||
        std::filesystem::exists(configured, ignored))
        return configured;
    if (std::filesystem::exists(socket_in_run, ignored)) return std::string(socket_in_run);
    for (const auto socket : lxd_sockets)
        if (std::filesystem::exists(socket, ignored)) return std::string(socket);
    return configured;
}

Result<std::vector<Prefix>> addresses_of(const Document& device) {
    std::vector<Prefix> addresses;
    for (const char* key : {"ipv4.address", "ipv6.address", "ipv4.routes", "ipv6.routes",
                            "ipv4.routes.external", "ipv6.routes.external"}) {
        const auto list = text_at(device, key);
        for (const auto text : split(list, ",")) {
            if (trimmed(text).empty() || trimmed(text) == "none") continue;
            const auto prefix =
                std::string_view(key).ends_with("address") ? parse_host_address(text) : parse_routed(text);
            if (!prefix) return Failure(fmt::format("{}: {}", key, prefix.error()));
            addresses.push_back(*prefix);
        }
    }
    return addresses;
}

class IncusReader : public Reader {
public:
    explicit IncusReader(std::string socket) : configured_(std::move(socket)) {}

    [[nodiscard]] int events() const override { return feed_.fd(); }

    Result<View> read(const Interfaces& interfaces) override {
        const auto socket = find_socket(configured_);
        const auto server = get(socket, "/1.0", Document::value_t::object);
        if (!server) return Failure(server.error());
        const auto networks = get(socket, "/1.0/networks?recursion=1", Document::value_t::array);
        if (!networks) return Failure(networks.error());
        const auto instances =
            get(socket, "/1.0/instances?recursion=1&all-projects=true", Document::value_t::array);
        if (!instances) return Failure(instances.error());

        View view;
        std::map<std::string, Parent> parents;
        const std::filesystem::path home = socket == socket_in_run ? configured_ : socket;
        for (const auto& network : *networks) {
            if (member(network, "managed") != true) continue;
            const auto& config = member(network, "config");
            if (const Interface* parent = interfaces.find(text_at(config, "parent"));
                text_at(network, "type") == "physical" && parent != nullptr &&
                (parent->is_bridge() || parent->kind == "openvswitch"))
                parents[text_at(network, "name")] = {parent->name, text_at(config, "vlan")};
            const auto name = parse_interface_name(text_at(network, "name"));
            if (!name || text_at(network, "type") != "bridge") continue;
            parents[*name] = {*name};
            view.bridges.insert(*name);
            view.lease_files.push_back(home.parent_path() / "networks" / *name / "dnsmasq.leases");
        }
        const auto& environment = member(*server, "environment");
        for (const auto& instance : *instances)
            if (member(environment, "server_clustered") != true ||
                text_at(instance, "location") == text_at(environment, "server_name"))
                add_instance(view, instance, parents, interfaces);
        return view;
    }

private:
    static Result<Document> get(const std::string& socket, const std::string& target,
                                Document::value_t type) {
        auto answer = http_get(socket, target);
        if (!answer) return answer;
        if (member(*answer, "metadata").type() != type)
            return Failure(
                fmt::format("the answer of {} to {} is not as expected", printable(socket), target));
        return Result<Document>(std::in_place, std::move((*answer)["metadata"]));
    }

    static void add_instance(View& view, const Document& instance,
                             const std::map<std::string, Parent>& parents, const Interfaces& interfaces) {
        const auto& config = member(instance, "expanded_config");
        const auto project = text_at(instance, "project");
        const auto name =
            (project.empty() || project == "default" ? "" : project + "/") + text_at(instance, "name");
        const auto& devices = member(instance, "expanded_devices");
        if (text_at(instance, "name").empty() || !config.is_object() || !devices.is_object()) {
            view.warnings.emplace_back("an instance has no name, configuration or devices");
            view.whole = false;
            return;
        }
        // It has none before its first start.
        const auto id = text_at(config, "volatile.uuid").empty() ? name : text_at(config, "volatile.uuid");
        StatedGuest guest{
            {id, name}, {}, profile_in(text_at(config, "user.savi.profile"), {id, name}, view.warnings)};
        for (const auto& [key, device] : devices.items()) {
            const auto setting = [&, prefix = "volatile." + key + "."](const std::string& which,
                                                                       const Document& own) {
                return text_at(own, which).empty() ? text_at(config, prefix + which) : text_at(own, which);
            };
            const auto type = text_at(device, "nictype");
            const auto network = text_at(device, "network");
            const bool is_bridged = type == "bridged" || (type.empty() && parents.contains(network));
            if (text_at(device, "type") != "nic") continue;
            if (!is_bridged && type != "routed" && type != "p2p") {
                if (text_at(instance, "status") != "Stopped")
                    view.add_unguarded(guest.label, fmt::format("{}, {} {}", printable(key),
                                                                type.empty() ? "on the network" : "of type",
                                                                in_quotes(type.empty() ? network : type)));
                continue;
            }
            const auto mac = MacAddress::parse(setting("hwaddr", device));
            if (!mac) continue;
            StatedNic nic{.mac = *mac};
            const auto parent =
                parents.contains(network) ? parents.at(network) : Parent{text_at(device, "parent")};
            if (is_bridged) nic.bridge = parse_interface_name(parent.bridge).value_or("");
            nic.link_vlan =
                Vlan::parse(parent.vlan.empty() ? text_at(device, "vlan") : parent.vlan).value_or(Vlan{});
            if (auto addresses = addresses_of(device))
                nic.addresses = *std::move(addresses);
            else
                view.warnings.push_back(
                    fmt::format("the instance {}: {}", in_quotes(name), addresses.error()));
            // The volatile name is set only while the device exists.
            if (const Interface* port = interfaces.find(setting("host_name", {}))) {
                place_on(nic, *port, interfaces);
                if (type == "routed") route_to(nic, *port, interfaces);
            } else if (text_at(instance, "status") != "Stopped") {
                nic.place = StatedNic::Place::starting;
            }
            guest.nics.push_back(std::move(nic));
        }
        // A copy that was imported can have the UUID of its original.
        if (view.guests.contains(id)) guest.label.id += "/" + name;
        view.guests[guest.label.id] = guest;
    }

    std::string configured_;
    EventFeed feed_{find_socket(configured_), "/1.0/events?type=lifecycle&all-projects=true"};
};

}  // namespace

std::unique_ptr<Reader> make_incus_reader(const Paths& paths) {
    return std::make_unique<IncusReader>(paths.at(0));
}

}  // namespace savi::agent
