// The kernel allows almost any bytes in the name of an interface. savi holds each name as text in which a
// control character or invalid UTF-8 is written as \xNN, so that no two names are ever shown or stored alike.
#pragma once

#include <string>
#include <string_view>

namespace savi {

std::string name_from_kernel(std::string_view bytes);
std::string name_for_kernel(std::string_view name);

}  // namespace savi
