// The chained plugin, as version 1.1 of the CNI specification has it.
#include <fmt/core.h>

#include <algorithm>

#include "managers/cni.hpp"
#include "managers/hook.hpp"

namespace savi::agent {
namespace {

constexpr std::array<std::string_view, 5> cni_versions{"0.3.0", "0.3.1", "0.4.0", "1.0.0", "1.1.0"};

/// Section 5 of the specification. Those from 100 are a plugin's own.
enum class CniCode : std::uint8_t {
    incompatible_version = 1,
    bad_environment = 4,
    io_failure = 5,
    undecodable = 6,
    bad_configuration = 7,
    try_again = 11,
    unavailable = 50,
    differs = 100,
};

struct CniError {
    CniCode code;
    std::string message;
};

std::string variable(const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr ? value : "";
}

void print_document(const Document& document) {
    fmt::print("{}\n", document.dump(-1, ' ', false, Document::error_handler_t::replace));
}

void must(const Result<>& outcome, CniCode code) {
    if (!outcome) throw CniError{code, outcome.error()};
}

class Plugin {
public:
    explicit Plugin(const Document& network)
        : network_(network),
          hook_(Manager::cni,
                text_at(network, "config").empty() ? default_config_file : text_at(network, "config")) {}

    void add() {
        auto record = record_of_call();
        if (hook_.is_on()) {
            auto attachment = attachment_in(record);
            const auto interfaces = look();
            const Interface* port = cni::port_of(attachment, interfaces);
            if (port == nullptr)
                throw CniError{CniCode::bad_configuration,
                               "the result has no veth on the host: savi follows the plugin bridge or ptp"};
            record["ifindex"] = std::to_underlying(port->index);
            auto guarded = records_.write(attachment, record);
            if (guarded) guarded = guard(attachment, interfaces);
            const auto verdict = hook_.judge(guarded, attachment.pod.shown());
            if (!verdict) records_.remove(attachment);
            must(verdict, CniCode::try_again);
        }
        auto result = member(network_, "prevResult");
        result["cniVersion"] = member(network_, "cniVersion");
        print_document(result);
    }

    /// It succeeds without savid too, whose agent then finds the record gone.
    void remove(const cni::Attachment& attachment) {
        records_.remove(attachment);
        auto session = hook_.connect();
        const auto view = records_.read(look());
        if (!hook_.is_on() || !session || !view) return;
        ManagerStatement statement{.manager = Manager::cni};
        if (const auto rest = view->guests.find(attachment.pod.id); rest != view->guests.end())
            statement.guests.push_back(rest->second);
        else
            statement.gone_guests.push_back(attachment.pod.id);
        std::ignore = session->state(statement);
    }

    void check() {
        const auto attachment = attachment_in(record_of_call());
        if (!hook_.is_on()) return;
        const auto interfaces = look();
        const Interface* port = cni::port_of(attachment, interfaces);
        if (port == nullptr) throw CniError{CniCode::differs, "the pod's veth is gone"};
        auto session = hook_.connect();
        if (!session)
            return must(hook_.judge(Failure(session.error()), attachment.pod.shown()), CniCode::try_again);
        const auto guest = session->client().ask({{"command", "guest show"}, {"id", attachment.pod.id}});
        if (!guest) throw CniError{CniCode::differs, guest.error()};
        const auto agrees = [&](const Json& nic) {
            const auto& addresses = nic.at("addresses");
            return nic.at("mac") == to_string(attachment.nic.mac) && nic.at("port") == port->name &&
                   std::ranges::all_of(attachment.nic.addresses, [&](const Prefix& address) {
                       return std::count(addresses.begin(), addresses.end(), to_string(address)) != 0;
                   });
        };
        if (std::none_of(guest->at("nics").begin(), guest->at("nics").end(), agrees))
            throw CniError{CniCode::differs, "savid has another port, MAC or address for the pod"};
        must(guard(attachment, interfaces), CniCode::differs);
    }

    void collect_garbage() {
        const auto& valid = member(network_, "cni.dev/valid-attachments");
        for (const auto& attachment : records_.of_network(text_at(network_, "name")))
            if (std::none_of(valid.begin(), valid.end(), [&](const Document& each) {
                    return text_at(each, "containerID") == attachment.pod.id &&
                           text_at(each, "ifname") == attachment.interface;
                }))
                remove(attachment);
    }

    void status() const {
        if (!hook_.is_on()) return;
        const auto answer = hook_.declared();
        if (!answer) must(hook_.judge(Failure(answer.error()), "a pod"), CniCode::unavailable);
    }

    /// Only with its names.
    static cni::Attachment called_for() {
        constexpr std::size_t longest_id = 200;
        const auto id = variable("CNI_CONTAINERID");
        const auto is_allowed = [](unsigned char letter) {
            return std::isalnum(letter) != 0 || letter == '_' || letter == '.' || letter == '-';
        };
        if (id.empty() || id.size() > longest_id || !std::ranges::all_of(id, is_allowed))
            throw CniError{
                CniCode::bad_environment,
                fmt::format("CNI_CONTAINERID must be 1 to {} letters, digits, '_', '.' and '-'", longest_id)};
        const auto interface = parse_interface_name(variable("CNI_IFNAME"));
        if (!interface) throw CniError{CniCode::bad_environment, "CNI_IFNAME: " + interface.error()};
        return {.pod = {id, ""}, .interface = *interface};
    }

private:
    [[nodiscard]] Document record_of_call() const {
        const auto call = called_for();
        if (variable("CNI_NETNS").empty()) throw CniError{CniCode::bad_environment, "CNI_NETNS is not set"};
        if (!member(network_, "prevResult").is_object())
            throw CniError{CniCode::bad_configuration,
                           "there is no prevResult: savi must follow another plugin in a list"};
        Document record{{"networkName", text_at(network_, "name")},
                        {"containerId", call.pod.id},
                        {"ifName", call.interface},
                        {"result", member(network_, "prevResult")}};
        const auto arguments = variable("CNI_ARGS");
        for (const auto pair : split(arguments, ";"))
            if (const auto equals = pair.find('='); equals != std::string_view::npos && is_utf8(pair))
                record["cniArgs"].push_back(
                    Document::array({pair.substr(0, equals), pair.substr(equals + 1)}));
        return record;
    }

    static cni::Attachment attachment_in(const Document& record) {
        const auto attachment = cni::read_attachment(record);
        if (!attachment) throw CniError{CniCode::bad_configuration, "prevResult: " + attachment.error()};
        return *attachment;
    }

    static Interfaces look() {
        auto interfaces = Interfaces::open();
        if (!interfaces) throw CniError{CniCode::io_failure, interfaces.error()};
        return *std::move(interfaces);
    }

    /// A bridge that savid does not guard yet comes with all of its pods.
    Result<> guard(const cni::Attachment& attachment, const Interfaces& interfaces) {
        auto view = records_.read(interfaces);
        if (!view) return Failure(view.error());
        if (!view->guests.contains(attachment.pod.id)) return Failure("the plugin has no record of it");
        const auto known = hook_.declared();
        if (!known) return Failure(known.error());
        std::erase_if(view->guests, [&](const auto& entry) {
            return entry.first != attachment.pod.id && known->guests.contains(entry.first);
        });
        return hook_.guard(*view, attachment.pod.id);
    }

    const Document& network_;
    StartHook hook_;
    cni::Records records_{hook_.paths(), hook_.socket()};
};

void serve(const std::string& command, const Result<Document>& network, const std::string& version) {
    if (command == "VERSION")
        return print_document({{"cniVersion", version}, {"supportedVersions", cni_versions}});
    if (!network || !network->is_object())
        throw CniError{CniCode::undecodable,
                       "the network's configuration: " + (network ? "it is no object" : network.error())};
    const auto* known = std::ranges::find(cni_versions, text_at(*network, "cniVersion"));
    const std::string_view since = command == "CHECK"                       ? "0.4.0"
                                   : command == "GC" || command == "STATUS" ? "1.1.0"
                                                                            : "";
    if (known == cni_versions.end() || *known < since)
        throw CniError{CniCode::incompatible_version,
                       fmt::format("savi has no {} in the cniVersion {}", printable(command),
                                   in_quotes(text_at(*network, "cniVersion")))};
    Plugin plugin(*network);
    if (command == "ADD") return plugin.add();
    if (command == "DEL") return plugin.remove(Plugin::called_for());
    if (command == "CHECK") return plugin.check();
    if (command == "GC") return plugin.collect_garbage();
    if (command == "STATUS") return plugin.status();
    throw CniError{CniCode::bad_environment, "CNI_COMMAND " + in_quotes(command) + " is not a command"};
}

}  // namespace

int run_cni_plugin() {
    const auto network = and_then(read_standard_input(), parse_document);
    auto version = network ? text_at(*network, "cniVersion") : "";
    if (version.empty()) version = cni_versions.back();
    try {
        serve(variable("CNI_COMMAND"), network, version);
        return 0;
    } catch (const CniError& error) {
        print_document({{"cniVersion", version},
                        {"code", std::to_underlying(error.code)},
                        {"msg", "savi: " + error.message}});
        return 1;
    }
}

}  // namespace savi::agent
