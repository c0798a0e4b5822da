// Docker, and Podman by its version of Docker's API.
#include <fmt/core.h>

#include "config/config.hpp"
#include "kernel/host_facts.hpp"
#include "managers/http.hpp"
#include "managers/reader.hpp"
#include "util/text.hpp"

namespace savi::agent {
namespace {

/// Not those of 'exec', which health checks cause all the time.
constexpr const char* engine_events =
    "/events?filters=%7B%22event%22:[%22create%22,%22connect%22,%22start%22,%22rename%22,%22disconnect%22,"
    "%22die%22,%22died%22,%22cleanup%22,%22destroy%22,%22remove%22]%7D";

bool is_engine_id(std::string_view text) {
    return !text.empty() && text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

/// An endpoint is on its network from before the start, while its container cannot be inspected yet.
class EngineReader : public Reader {
public:
    EngineReader(Manager manager, std::string socket) : manager_(manager), socket_(std::move(socket)) {}

    [[nodiscard]] int events() const override { return feed_.fd(); }

    Result<View> read(const Interfaces& interfaces) override {
        View view;
        const auto networks = read_networks();
        if (!networks) return Failure(networks.error());
        // The endpoints first: a container that comes or goes between the two then has no NIC for a moment.
        for (const auto& [id, bridge] : *networks) {
            view.bridges.insert(bridge);
            if (auto added = add_endpoints(view, id, bridge); !added) return Failure(added.error());
        }
        const auto containers = get_list("/containers/json?all=1");
        if (!containers) return Failure(containers.error());
        std::map<std::string, bool> runs;
        for (const auto& container : *containers) {
            const auto id = text_at(container, "Id");
            if (!is_engine_id(id)) return unexpected("a container has no ID");
            runs[id] = text_at(container, "State") == "running" || text_at(container, "State") == "paused";
            view.guests[id].label = {id, name_of(container)};
        }

        auto earlier = std::exchange(ports_, {});
        for (auto& [id, guest] : view.guests) {
            const auto state = runs.find(id);
            for (auto& nic : guest.nics) {
                // Swarm and the builder have endpoints that are no container's.
                nic.place = state == runs.end() ? StatedNic::Place::unknown : StatedNic::Place::starting;
                if (state == runs.end() || !state->second) continue;
                const auto known = earlier.find({id, nic.mac});
                auto port = known != earlier.end() && interfaces.find(known->second) != nullptr
                                ? known->second
                                : find_port(id, nic, interfaces);
                if (!port) return Failure(port.error());
                if (*port == IfIndex::none) {
                    nic.place = StatedNic::Place::unknown;
                    continue;
                }
                place_on(nic, *interfaces.find(*port), interfaces);
                ports_[{id, nic.mac}] = *port;
            }
        }
        return view;
    }

private:
    [[nodiscard]] Failure unexpected(std::string_view cause) const {
        return Failure(fmt::format("the answer of {} is not as expected: {}", printable(socket_), cause));
    }

    [[nodiscard]] Result<Document> get_list(const std::string& target) const {
        auto list = http_get(socket_, target);
        if (list && !list->is_array()) return unexpected(target + " is no list");
        return list;
    }

    /// A link of another container gives it a second name, with two slashes.
    static std::string name_of(const Document& container) {
        for (const auto& each : member(container, "Names"))
            if (const auto name = each.is_string() ? each.get<std::string>() : ""; name.rfind('/') == 0)
                return name.substr(1);
        return {};
    }

    /// The bridge of each that has one.
    [[nodiscard]] Result<std::map<std::string, std::string>> read_networks() const {
        const bool podman = manager_ == Manager::podman;
        const auto list = get_list(podman ? "/v4.0.0/libpod/networks/json" : "/networks");
        if (!list) return Failure(list.error());
        std::map<std::string, std::string> bridges;
        for (const auto& network : *list) {
            const auto id = text_at(network, podman ? "id" : "Id");
            if (!is_engine_id(id)) return unexpected("a network has no ID");
            if (text_at(network, podman ? "driver" : "Driver") != "bridge") continue;
            const auto name = podman ? text_at(network, "network_interface")
                                     : text_at(member(network, "Options"), "com.docker.network.bridge.name");
            const auto bridge = parse_interface_name(name.empty() ? "br-" + id.substr(0, 12) : name);
            if (!bridge) return unexpected(bridge.error());
            bridges[id] = *bridge;
        }
        return bridges;
    }

    Result<> add_endpoints(View& view, const std::string& network, const std::string& bridge) const {
        const auto details = http_get(socket_, "/networks/" + network);
        if (!details) return Failure(details.error());
        if (details->is_null()) return {};
        const auto& endpoints = member(*details, "Containers");
        if (!details->is_object() || !(endpoints.is_object() || endpoints.is_null()))
            return unexpected("a network has no list of containers");
        for (const auto& [id, endpoint] : endpoints.items()) {
            // Docker lists it so until it has joined its container.
            if (id.starts_with("ep-") || text_at(endpoint, "MacAddress").empty()) continue;
            const auto mac = MacAddress::parse(text_at(endpoint, "MacAddress"));
            if (!mac) return unexpected(mac.error());
            StatedNic nic{.mac = *mac, .bridge = bridge};
            for (const char* key : {"IPv4Address", "IPv6Address"}) {
                if (text_at(endpoint, key).empty()) continue;
                const auto address = parse_host_address(text_at(endpoint, key));
                if (!address) return unexpected(address.error());
                nic.addresses.push_back(*address);
            }
            view.guests[id].label = {id, text_at(endpoint, "Name")};
            view.guests[id].nics.push_back(std::move(nic));
        }
        return {};
    }

    /// By the namespace that the veth leads to, since the container can change its MAC.
    [[nodiscard]] Result<IfIndex> find_port(const std::string& id, const StatedNic& nic,
                                            const Interfaces& interfaces) const {
        const auto container = http_get(socket_, "/containers/" + id + "/json");
        if (!container) return Failure(container.error());
        auto space = namespace_id_of(text_at(member(*container, "NetworkSettings"), "SandboxKey"));
        if (const auto& process = member(member(*container, "State"), "Pid");
            !space && process.is_number_unsigned())
            space = namespace_id_of(fmt::format("/proc/{}/ns/net", process.get<std::uint64_t>()));
        const Interface* bridge = interfaces.find(nic.bridge);
        if (!space || bridge == nullptr) return IfIndex::none;
        for (const auto& [index, interface] : interfaces.all())
            if (interface.master == bridge->index && interface.peer_namespace == space) return index;
        return IfIndex::none;
    }

    Manager manager_;
    std::string socket_;
    EventFeed feed_{socket_, engine_events};
    std::map<std::pair<std::string, MacAddress>, IfIndex> ports_;
};

}  // namespace

std::unique_ptr<Reader> make_docker_reader(const Paths& paths) {
    return std::make_unique<EngineReader>(Manager::docker, paths.at(0));
}

std::unique_ptr<Reader> make_podman_reader(const Paths& paths) {
    return std::make_unique<EngineReader>(Manager::podman, paths.at(0));
}

}  // namespace savi::agent
