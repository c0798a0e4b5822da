// Which routers the configured trust anchors vouch for (RFC 3971 section 6.3).
#pragma once

#include "core/methods/send/message.hpp"

struct x509_st;

namespace savi::send {

using Certificate = std::shared_ptr<x509_st>;

/// The content of a file with one DER certificate, or any number in PEM.
Result<std::vector<Certificate>> parse_certificates(std::string_view content);

struct Authority {
    std::vector<Certificate> anchors;
    /// Router and intermediate certificates.
    std::vector<Certificate> certificates;

    /// The advertisement without the prefixes that its router is not certified for. The error is a literal.
    [[nodiscard]] std::expected<RouterAdvertisement, std::string_view> certified(
        RouterAdvertisement advertisement, const SignedMessage& message, WallTime now) const;
    bool operator==(const Authority&) const = default;
};

}  // namespace savi::send
