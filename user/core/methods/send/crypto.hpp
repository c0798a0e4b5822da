// The cryptography that SEND needs, all of it OpenSSL's.
#pragma once

#include <memory>
#include <optional>

#include "net/bytes.hpp"

struct evp_pkey_st;

namespace savi::send {

Bytes sha1(ByteView bytes);

/// An RSA public key, optionally with the private key.
class Key {
public:
    /// RFC 3971 section 5.1.3. With the bound on the exponent, these bound the cost of a verification.
    static constexpr int least_bits = 1024;
    static constexpr int most_bits = 4096;
    static constexpr int most_exponent_bits = 32;

    /// From the SubjectPublicKeyInfo at the start of the bytes. Nothing unless it is RSA within the bounds.
    static std::optional<Key> from_der(ByteView bytes);
    static Result<Key> from_private_pem(std::string_view text);
    static Result<Key> generate(unsigned bits);

    /// The SubjectPublicKeyInfo, as it was given.
    [[nodiscard]] const Bytes& der() const { return der_; }
    /// The Key Hash of the RSA Signature option.
    [[nodiscard]] Bytes hash() const;
    [[nodiscard]] std::string private_pem() const;

    /// RSASSA-PKCS1-v1_5 with SHA-1. Empty if OpenSSL refuses.
    [[nodiscard]] Bytes sign(ByteView message) const;
    /// Padding may follow the signature.
    [[nodiscard]] bool verifies(ByteView message, ByteView signature) const;

private:
    static std::optional<Key> adopt(evp_pkey_st* key);

    std::shared_ptr<evp_pkey_st> key_;
    Bytes der_;
};

}  // namespace savi::send
