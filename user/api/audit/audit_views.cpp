#include "api/audit/audit_views.hpp"

#include <nlohmann/json.hpp>

#include "api/audit/advice.hpp"
#include "api/status/views.hpp"
#include "core/explain/explain.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::api {
namespace {

constexpr std::size_t most_unvouched = 200;

Json text_or_null(const std::string& value) {
    return value.empty() ? Json(nullptr) : Json(value);
}

std::string explain_row(const Audit& audit, const Audit::Entry& row, const Assessment& assessment) {
    if (row.passes_since != never) return "it should pass, and is still refused: see 'savictl drops'";
    if (const auto owner = assessment.owner(); !owner.empty()) return "it belongs to " + owner;
    if (!row.is_gone && !assessment.is_present() && assessment.guest() == nullptr)
        return "the guest is stopped: start it, to get a command";
    const auto rivals = audit.rivals_of(row);
    switch (row.finding) {
        case Finding::own:
            return vrrp_id_of(row.mac) || vrrp_id_of(row.named)
                       ? "it is of a VRRP group, whose other members need it too"
                       : "it looks like the guest's own";
        case Finding::contested:
            if (rivals.empty()) return "another guest uses the virtual MAC too";
            return printable(rivals.front()->guest.id.empty() ? rivals.front()->port
                                                              : rivals.front()->guest.shown()) +
                   " uses it too";
        case Finding::leak: return "it looks like a leak from a network inside the guest";
        case Finding::foreign: return "it is not of this link: forwarded, routed to the guest, or spoofed";
        default: return std::string(info_of(row.reason).meaning);
    }
}

bool has_sent(const Audit& audit, const Port& port) {
    const Model& model = audit.model;
    const auto declared = model.guests().on_port(port.index);
    const auto nic_has_sent = [&](const GuestNic& each) {
        return audit.senders().contains({each.guest->label.id, ""}) ||
               model.other_hosts().has_sent(mac_key(port, each.nic->vlan, each.nic->mac), port.index);
    };
    const auto macs = model.macs().tally(port.index);
    return macs.all > macs.fixed || audit.senders().contains({"", port.name}) ||
           std::ranges::any_of(declared, nic_has_sent) ||
           std::ranges::any_of(model.table().on_port(port.index), [&](const Binding* row) {
               return model.other_hosts().has_sent(mac_key(port, row->key.vlan, row->mac()), port.index);
           });
}

}  // namespace

bool blocks_enforcing(const Audit::Entry& row, const Assessment& assessment, bool is_for_guest) {
    const Port& port = assessment.port();
    return row.needs_attention() && (is_for_guest || !port.is_monitored() || !port.policy.has_own_mode);
}

Json audit_row_view(const Audit& audit, const Audit::Entry& row, const Assessment& assessment,
                    bool is_for_guest) {
    const auto advice = advice_for(audit, row, assessment);
    const char* presence = row.is_gone ? "deleted" : "absent";
    return {{"id", std::to_underlying(row.id)},
            {"guest", text_or_null(row.guest.shown())},
            {"guest_id", text_or_null(row.guest.id)},
            {"port", printable(row.port)},
            {"state", assessment.is_present() ? "present" : presence},
            {"link", printable(row.bridge)},
            {"vlan", row.link_vlan.is_tagged() ? Json(to_string(row.link_vlan)) : Json(nullptr)},
            {"mac", to_string(row.mac)},
            {"source", row.address ? to_string(*row.address) : to_string(row.mac)},
            {"more_sources", row.is_summary},
            {"reason", info_of(row.reason).name},
            {"kind", to_string(row.finding)},
            {"owner", text_or_null(assessment.owner())},
            {"explanation", explain_row(audit, row, assessment)},
            {"frames", row.frames},
            {"estimate", row.is_estimate},
            {"first", utc_text(row.first)},
            {"last", utc_text(row.last)},
            {"dismissed", row.is_dismissed},
            {"blocks", blocks_enforcing(row, assessment, is_for_guest)},
            {"commands", advice.commands},
            {"recommended", advice.is_recommended},
            {"if_shared", advice.if_shared}};
}

Json coverage_view(const Audit& audit, const Service& service, const std::string& only) {
    const Model& model = audit.model;
    Json unvouched = Json::array();
    std::size_t count = 0;
    const auto add = [&](const GuestLabel& guest, const std::string& port, std::string_view cause) {
        if ((only.empty() || guest.id == only) && count++ < most_unvouched)
            unvouched.push_back({{"guest", text_or_null(guest.shown())},
                                 {"port", text_or_null(printable(port))},
                                 {"cause", cause}});
    };
    const auto health = service.health();
    for (const auto* causes : {&health.faults, &health.unguarded})
        for (const auto& cause : *causes)
            if (std::ranges::count(health.nic_faults, cause) == 0) add({}, "", cause);
    for (const auto& [manager, answers] : health.managers)
        if (!answers)
            add({}, "",
                fmt::format("{} does not answer, so some of its guests may be unknown", to_string(manager)));
    std::set<std::string> named;
    for (const auto& nic : health.unguarded_nics) {
        add(nic.guest, "", nic.cause + (nic.is_accepted ? " (accepted)" : ""));
        named.insert(nic.guest.id);
    }
    for (const auto& [index, port] : model.ports().all()) {
        const auto guest = guest_of(model, port);
        if (!port.has_anchors()) continue;
        if (service.attachment(index).hook == Hook::none && !only.empty())
            add(guest, port.name, "is not guarded");
        else if (!guest.id.empty() &&
                 !std::ranges::all_of(families, std::bind_front(&Port::validates, &port)))
            add(guest, port.name, "is trusted, or not validated");
        else if (port.is_guest_facing() && !has_sent(audit, port))
            add(guest, port.name, "has not sent yet");
    }
    for (const auto& [mac, declared] : model.guests().nics())
        if (!declared.nic->is_present() && !named.contains(declared.guest->label.id))
            add(declared.guest->label, declared.nic->port,
                "is stopped, or on a port that savi does not guard");

    const auto& coverage = audit.coverage;
    Json gaps = Json::array();
    for (const auto& gap : coverage.gaps)
        gaps.push_back({{"from", utc_text(gap.from)}, {"until", utc_text(gap.until)}, {"cause", gap.cause}});
    return {{"since", utc_text(coverage.since)},
            {"watched",
             std::max(wall_second() - coverage.since - coverage.unwatched, std::chrono::seconds{}).count()},
            {"gaps", std::move(gaps)},
            {"unvouched", std::move(unvouched)},
            {"unvouched_count", count}};
}

Json mode_view(const Settings& settings, const Model& model) {
    const auto name_of_mode = [](Mode mode) { return mode == Mode::monitor ? "monitor" : "enforce"; };
    Json trials = Json::array();
    for (const auto& [id, choice] : settings.overrides.modes) {
        const Guest* guest = model.guests().find(id);
        if (choice.is_trial())
            trials.push_back({{"guest", text_or_null(guest != nullptr ? guest->label.shown() : id)},
                              {"seconds_left", std::chrono::ceil<std::chrono::seconds>(
                                                   std::max(choice.trial_ends - BootClock::now(), Duration{}))
                                                   .count()}});
    }
    return {{"mode", name_of_mode(settings.mode())},
            {"file_mode", name_of_mode(settings.config.mode())},
            {"trials", std::move(trials)}};
}

}  // namespace savi::api
