#include "managers/reader.hpp"

#include "config/config.hpp"
#include "util/text.hpp"

namespace savi::agent {
namespace {

class LeaseReader : public Reader {
public:
    explicit LeaseReader(Paths files) : files_(std::move(files)) {}

    Result<View> read(const Interfaces& /*interfaces*/) override {
        View view;
        for (const auto& file : files_) {
            std::error_code error;
            if (std::filesystem::exists(file, error) || error)
                view.lease_files.emplace_back(file);
            else
                view.warnings.push_back(printable(file) + " does not exist");
        }
        return view;
    }

private:
    Paths files_;
};

}  // namespace

std::unique_ptr<Reader> make_lease_reader(const Paths& paths) {
    return std::make_unique<LeaseReader>(paths);
}

void place_on(StatedNic& nic, const Interface& port, const Interfaces& interfaces) {
    nic.place = StatedNic::Place::named;
    nic.port = port.name;
    nic.index = port.index;
    // The master of a port of Open vSwitch is not its bridge.
    if (const Interface* link = interfaces.find(port.is_macvtap() ? port.parent : port.master);
        link != nullptr && !port.is_in_ovs_datapath)
        nic.bridge = link->name;
}

void route_to(StatedNic& nic, const Interface& port, const Interfaces& interfaces) {
    const Interface* master = interfaces.find(port.master);
    if (!nic.addresses.empty() && (master == nullptr || master->kind == "vrf")) nic.bridge = port.name;
}

Result<Prefix> parse_host_address(std::string_view text) {
    return parse_bindable(text.substr(0, text.find('/')));
}

Result<Prefix> parse_routed(std::string_view text) {
    const auto prefix = parse_bindable(text);
    const auto slash = text.find('/');
    if (prefix || slash == std::string_view::npos) return prefix;
    const auto address = parse_host_address(text);
    const auto length = parse_number<std::uint8_t>(trimmed(text.substr(slash + 1)));
    return address && length && *length <= address->length() ? address : prefix;
}

void View::add_unguarded(const GuestLabel& guest, std::string_view nic) {
    unguarded.push_back({guest, fmt::format("has a NIC that savi cannot guard: {}", nic)});
}

std::string profile_in(std::string_view text, const GuestLabel& guest, std::vector<std::string>& warnings) {
    const auto name = trimmed(text).empty() ? Result<std::string>("") : parse_profile_name(text);
    if (!name) warnings.push_back("the guest " + in_quotes(guest.shown()) + ": " + name.error());
    return name && *name != no_profile ? *name : "";
}

}  // namespace savi::agent
