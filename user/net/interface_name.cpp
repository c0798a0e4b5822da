#include "net/interface_name.hpp"

#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::size_t escape_size = 4;

std::optional<std::uint8_t> escaped_byte(std::string_view text) {
    if (text.size() < escape_size || !text.starts_with("\\x")) return std::nullopt;
    return parse_number<std::uint8_t>(text.substr(2, 2), 16);
}

}  // namespace

std::string name_from_kernel(std::string_view bytes) {
    std::string name;
    // A backslash that would read as an escape is escaped itself.
    for (; !bytes.empty(); bytes.remove_prefix(1)) name += escaped_byte(bytes) ? "\\x5c" : bytes.substr(0, 1);
    return printable(name);
}

std::string name_for_kernel(std::string_view name) {
    std::string bytes;
    while (!name.empty()) {
        const auto byte = escaped_byte(name);
        bytes += byte ? static_cast<char>(*byte) : name.front();
        name.remove_prefix(byte ? escape_size : 1);
    }
    return bytes;
}

}  // namespace savi
