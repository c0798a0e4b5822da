// The name that an access switch gives to a client's line: the circuit ID of DHCPv4 (RFC 3046 section 3.1),
// or the Interface-Id of DHCPv6 (RFC 8415 section 21.18).
#pragma once

#include <memory>
#include <string>

#include "net/bytes.hpp"

namespace savi {

class CircuitId {
public:
    CircuitId() = default;
    /// From text().
    explicit CircuitId(std::string_view text);
    /// Printable ASCII stays as it is, and anything else becomes "0x" and hexadecimal digits.
    static CircuitId from_wire(ByteView value);

    /// Empty for none.
    [[nodiscard]] std::string_view text() const { return text_ ? std::string_view(*text_) : ""; }
    bool operator==(const CircuitId& other) const { return text() == other.text(); }
    auto operator<=>(const CircuitId& other) const { return text() <=> other.text(); }

private:
    /// A pointer, since most bindings have none.
    std::shared_ptr<const std::string> text_;
};

}  // namespace savi
