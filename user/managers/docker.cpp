// Docker, and Podman by its version of Docker's API.
#include <fmt/core.h>

#include "config/config.hpp"
#include "kernel/netlink/host_facts.hpp"
#include "managers/http.hpp"
#include "managers/reader.hpp"
#include "util/text.hpp"

namespace savi::agent {
namespace {

/// Not those of 'exec', which health checks cause all the time.
constexpr const char* engine_events =
    "/events?filters=%7B%22event%22:[%22create%22,%22connect%22,%22start%22,%22rename%22,%22disconnect%22,"
    "%22die%22,%22died%22,%22cleanup%22,%22destroy%22,%22remove%22]%7D";

constexpr const char* profile_label = "savi.profile";

/// It tells more than Podman's version of Docker's API.
constexpr const char* libpod_api = "/v4.0.0/libpod";

/// Less than savid holds a new port's frames, so that a container that hangs costs the next one none.
constexpr std::chrono::seconds inspection_timeout(2);
constexpr Duration rest_after_timeout = std::chrono::seconds(30);

/// Hexadecimal, or base 36 in a swarm.
bool is_engine_id(std::string_view text) {
    return !text.empty() &&
           text.find_first_not_of("0123456789abcdefghijklmnopqrstuvwxyz") == std::string_view::npos;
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
        std::erase_if(endpoints_,
                      [&](const auto& network) { return !networks->bridges.contains(network.first); });
        for (const auto& [network, bridge] : networks->bridges) {
            view.bridges.insert(bridge);
            if (const auto read = read_endpoints(view, network, bridge); !read) {
                // To guard a bridge whose containers are unknown would cut them off.
                if (!endpoints_.contains(network)) view.bridges.erase(bridge);
                view.whole = false;
                view.warnings.push_back(
                    fmt::format("the network of {}: {}", printable(bridge), read.error()));
            }
        }
        for (const auto& [network, endpoints] : endpoints_)
            for (const auto& [id, endpoint] : endpoints) {
                view.guests[id].label = {id, endpoint.name};
                view.guests[id].nics.push_back(endpoint.nic);
            }
        const auto containers = get_list("/containers/json?all=1");
        if (!containers) return Failure(containers.error());
        std::map<std::string, bool> runs;
        for (const auto& container : *containers) {
            const auto id = text_at(container, "Id");
            if (!is_engine_id(id)) return unexpected("a container has no ID");
            runs[id] = text_at(container, "State") == "running" || text_at(container, "State") == "paused";
            view.guests[id].label = {id, name_of(container)};
            view.guests[id].profile = profile_of(container, view);
            if (runs[id]) add_unguarded(view, container, *networks);
        }
        std::erase_if(image_profiles_, [&](const auto& image) {
            return std::ranges::none_of(
                *containers, [&](const Document& each) { return text_at(each, "ImageID") == image.first; });
        });

        place_nics(view, runs, interfaces);
        if (manager_ == Manager::podman) leave_out_idle_members(view, runs);
        return view;
    }

private:
    struct Networks {
        /// By ID, the bridge of each that has one.
        std::map<std::string, std::string> bridges;
        /// By name, the driver of each other one that gives a container a NIC.
        std::map<std::string, std::string> drivers;
    };

    struct Endpoint {
        std::string name;
        StatedNic nic;
    };

    /// Podman lists the pod's NIC for each of its members, also for one that does not run.
    static void leave_out_idle_members(View& view, const std::map<std::string, bool>& runs) {
        const auto is_running = [&](const std::string& id) { return runs.contains(id) && runs.at(id); };
        std::set<MacAddress> in_use;
        for (const auto& [id, guest] : view.guests)
            if (is_running(id))
                for (const auto& nic : guest.nics) in_use.insert(nic.mac);
        for (auto& [id, guest] : view.guests)
            if (!is_running(id))
                std::erase_if(guest.nics, [&](const StatedNic& nic) { return in_use.contains(nic.mac); });
    }

    static void add_unguarded(View& view, const Document& container, const Networks& networks) {
        const auto& joined = member(member(container, "NetworkSettings"), "Networks");
        for (const auto& [name, driver] : networks.drivers)
            if (joined.contains(name))
                view.add_unguarded(
                    {text_at(container, "Id"), name_of(container)},
                    fmt::format("on the network {}, whose driver is {}", in_quotes(name), in_quotes(driver)));
    }

    /// What only an inspection of its running container tells of a NIC.
    struct Details {
        IfIndex port = IfIndex::none;
        std::vector<Prefix> addresses;
        /// It is in the namespace of another container, as the members of a pod are.
        bool is_borrowed = false;
    };

    /// A container's labels include its image's, which a stranger may have built. So a label counts only if
    /// it differs from the image's. Unset while the image cannot be read.
    std::optional<std::string> profile_of(const Document& container, View& view) {
        const auto label = text_at(member(container, "Labels"), profile_label);
        if (label.empty()) return "";
        const GuestLabel guest{text_at(container, "Id"), name_of(container)};
        const auto warn = [&](std::string_view cause) {
            view.warnings.push_back(fmt::format("the container {} has the label {}, {}",
                                                in_quotes(guest.shown()), profile_label, cause));
        };
        const auto image = text_at(container, "ImageID");
        if (!image_profiles_.contains(image)) {
            const auto digest = image.substr(image.find(':') + 1);
            const auto details =
                is_engine_id(digest) ? http_get(socket_, "/images/" + digest + "/json") : Failure("");
            if (!details || !member(*details, "Config").is_object()) {
                warn("but its image cannot be read, which may be where that comes from");
                return std::nullopt;
            }
            image_profiles_[image] = text_at(member(member(*details, "Config"), "Labels"), profile_label);
        }
        if (label != image_profiles_.at(image)) return profile_in(label, guest, view.warnings);
        warn("which is ignored, since its image has the same. Use a [[guest]] section");
        return "";
    }

    /// Without the details, savid finds the port by the MAC.
    Details details_of(const GuestLabel& guest, const StatedNic& nic, const Interfaces& interfaces,
                       View& view) {
        const auto start = BootClock::now();
        const auto details = hung_until_.contains(guest.id) ? Failure("the engine does not answer for it")
                                                            : inspect(guest.id, nic, interfaces);
        if (details) return *details;
        if (BootClock::now() - start > Duration(inspection_timeout) / 2)
            hung_until_[guest.id] = start + rest_after_timeout;
        view.warnings.push_back(fmt::format("the container {} cannot be inspected: {}",
                                            in_quotes(guest.shown()), details.error()));
        return {};
    }

    void place_nics(View& view, const std::map<std::string, bool>& runs, const Interfaces& interfaces) {
        std::erase_if(hung_until_, [now = BootClock::now()](const auto& each) { return each.second <= now; });
        const auto earlier = std::exchange(details_, {});
        for (auto& [id, guest] : view.guests) {
            const auto state = runs.find(id);
            for (auto nic : std::exchange(guest.nics, {})) {
                // Swarm and the builder have endpoints that are no container's.
                nic.place = state == runs.end() ? StatedNic::Place::unknown : StatedNic::Place::starting;
                if (state != runs.end() && state->second) {
                    const auto known = earlier.find({id, nic.mac});
                    const auto details =
                        known != earlier.end() && interfaces.find(known->second.port) != nullptr
                            ? known->second
                            : details_of(guest.label, nic, interfaces, view);
                    details_[{id, nic.mac}] = details;
                    if (details.is_borrowed) continue;
                    for (const auto& address : details.addresses)
                        if (std::ranges::count(nic.addresses, address) == 0) nic.addresses.push_back(address);
                    nic.place = StatedNic::Place::unknown;
                    if (const Interface* port = interfaces.find(details.port))
                        place_on(nic, *port, interfaces);
                }
                guest.nics.push_back(std::move(nic));
            }
        }
    }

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

    [[nodiscard]] Result<Networks> read_networks() const {
        const bool podman = manager_ == Manager::podman;
        const auto list = get_list(podman ? fmt::format("{}/networks/json", libpod_api) : "/networks");
        if (!list) return Failure(list.error());
        Networks networks;
        for (const auto& network : *list) {
            const auto id = text_at(network, podman ? "id" : "Id");
            const auto driver = text_at(network, podman ? "driver" : "Driver");
            if (driver == "host" || driver == "null") continue;
            if (!driver.empty() && driver != "bridge") {
                networks.drivers[text_at(network, podman ? "name" : "Name")] = driver;
                continue;
            }
            if (!is_engine_id(id) || driver.empty()) return unexpected("a network has no ID or driver");
            const auto name = podman ? text_at(network, "network_interface")
                                     : text_at(member(network, "Options"), "com.docker.network.bridge.name");
            const auto bridge = parse_interface_name(name.empty() ? "br-" + id.substr(0, 12) : name);
            if (!bridge) return unexpected(bridge.error());
            networks.bridges[id] = *bridge;
        }
        return networks;
    }

    [[nodiscard]] Result<Endpoint> endpoint_in(const Document& listed, const std::string& bridge) const {
        const auto mac = MacAddress::parse(text_at(listed, "MacAddress"));
        if (!mac) return unexpected(mac.error());
        Endpoint endpoint{text_at(listed, "Name"), {.mac = *mac, .bridge = bridge}};
        for (const char* key : {"IPv4Address", "IPv6Address"}) {
            if (text_at(listed, key).empty()) continue;
            const auto address = parse_host_address(text_at(listed, key));
            if (!address) return unexpected(address.error());
            endpoint.nic.addresses.push_back(*address);
        }
        return endpoint;
    }

    /// A network or an endpoint that cannot be read stays as it was.
    Result<> read_endpoints(View& view, const std::string& network, const std::string& bridge) {
        const auto details = http_get(socket_, "/networks/" + network);
        if (!details) return Failure(details.error());
        const auto& listed = member(*details, "Containers");
        if (!(details->is_object() || details->is_null()) || !(listed.is_object() || listed.is_null()))
            return unexpected("a network has no list of containers");
        auto& endpoints = endpoints_[network];
        auto earlier = std::exchange(endpoints, {});
        for (const auto& [id, each] : listed.items()) {
            // Docker lists it so until it has joined its container.
            if (id.starts_with("ep-") || text_at(each, "MacAddress").empty()) continue;
            if (const auto endpoint = endpoint_in(each, bridge)) {
                endpoints[id] = *endpoint;
            } else {
                endpoints.insert(earlier.extract(id));
                view.warnings.push_back(fmt::format("the container {}: {}", in_quotes(id), endpoint.error()));
            }
        }
        return {};
    }

    /// A network lists one address of each IP version for an endpoint: the first, or in Podman 5 the last.
    static std::vector<Prefix> all_addresses(const Document& networks, const MacAddress& mac) {
        std::vector<Prefix> found;
        for (const auto& network : networks) {
            if (MacAddress::parse(text_at(network, "MacAddress")) != mac) continue;
            for (const char* key : {"IPAddress", "GlobalIPv6Address"})
                if (const auto address = parse_host_address(text_at(network, key))) found.push_back(*address);
            for (const Document* list :
                 {&member(network, "SecondaryIPAddresses"), &member(network, "SecondaryIPv6Addresses"),
                  &member(member(network, "IPAMConfig"), "LinkLocalIPs")})
                for (const auto& each : *list)
                    if (const auto address = parse_host_address(each.is_string() ? each.get<std::string>()
                                                                                 : text_at(each, "Addr")))
                        found.push_back(*address);
        }
        return found;
    }

    /// The port is found by the namespace that it leads to, since the container can change its MAC.
    [[nodiscard]] Result<Details> inspect(const std::string& id, const StatedNic& nic,
                                          const Interfaces& interfaces) const {
        const auto container = http_get(
            socket_, fmt::format("{}/containers/{}/json", manager_ == Manager::podman ? libpod_api : "", id),
            inspection_timeout);
        if (!container) return Failure(container.error());
        const auto& settings = member(*container, "NetworkSettings");
        Details details{
            .addresses = all_addresses(member(settings, "Networks"), nic.mac),
            .is_borrowed =
                text_at(member(*container, "HostConfig"), "NetworkMode").starts_with("container:")};
        auto space = namespace_id_of(text_at(settings, "SandboxKey"));
        if (const auto& process = member(member(*container, "State"), "Pid");
            !space && process.is_number_unsigned())
            space = namespace_id_of(fmt::format("/proc/{}/ns/net", process.get<std::uint64_t>()));
        const Interface* bridge = interfaces.find(nic.bridge);
        if (!space || bridge == nullptr) return details;
        for (const auto& [index, interface] : interfaces.all())
            if (interface.master == bridge->index && interface.peer_namespace == space) details.port = index;
        return details;
    }

    Manager manager_;
    std::string socket_;
    EventFeed feed_{socket_, engine_events};
    std::map<std::pair<std::string, MacAddress>, Details> details_;
    /// By the IDs of the network and the container.
    std::map<std::string, std::map<std::string, Endpoint>> endpoints_;
    /// The containers whose inspection has timed out, and when to try again.
    std::map<std::string, Time> hung_until_;
    /// By image ID, the value of its own label.
    std::map<std::string, std::string> image_profiles_;
};

}  // namespace

std::unique_ptr<Reader> make_docker_reader(const Paths& paths) {
    return std::make_unique<EngineReader>(Manager::docker, paths.at(0));
}

std::unique_ptr<Reader> make_podman_reader(const Paths& paths) {
    return std::make_unique<EngineReader>(Manager::podman, paths.at(0));
}

}  // namespace savi::agent
