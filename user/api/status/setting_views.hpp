// Port settings as JSON, with where each came from.
#pragma once

#include "api/protocol/json.hpp"
#include "api/service.hpp"

namespace savi::api {

void add_settings(Json& port_view, const Service& service, const Port& port);
/// Those from `port set --guest`.
Json own_settings_view(const Service& service, const Guest& guest);
/// The guest's view, and every setting that applies to it and is not a default.
Json guest_settings_view(const Service& service, const Guest& guest);

}  // namespace savi::api
