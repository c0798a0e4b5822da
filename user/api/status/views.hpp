// The daemon's state as JSON. Scripts rely on these field names.
#pragma once

#include "api/protocol/json.hpp"
#include "api/status/setting_views.hpp"

namespace savi::api {

/// The number of ports whose mode differs from daemon.mode.
std::size_t ports_in_other_mode(const Service& service);
Json status_view(const Service& service);
Json cluster_view(const ClusterHealth& cluster);
Json port_view(const Service& service, const Port& port);
Json methods_view(const Service& service);
Json counters_view(const Service& service, const Port* only, const std::optional<Vlan>& only_vlan = {});
Json on_link_view(const Service& service);
Json guest_view(const Service& service, const Guest& guest);
/// The binding's port must be in the model.
GuestLabel guest_of(const Model& model, const Binding& row);
GuestLabel guest_of(const Model& model, const NamedBinding& dormant);
/// The port's attached guest.
GuestLabel guest_of(const Model& model, const Port& port);
Json row_view(const Binding& binding, std::string_view port, std::string_view bridge,
              const GuestLabel& guest);
Json guest_binding_view(const Guest& guest, const GuestBinding& binding, const Model& model);
Json binding_view(const Binding& binding, const Model& model);
/// One tab-separated line of `binding list`, which is cheaper than JSON.
void append_binding_line(std::string& lines, const Binding& binding, const Model& model, Time now);
Json dormant_view(const NamedBinding& row, const Model& model);
Json history_view(const HistoryRecord& record);
Json drop_view(DropLog::Serial serial, const DropSample& sample);
Json event_view(const EventStream::Entry& entry);
Json missed_view(std::uint64_t count);

}  // namespace savi::api
