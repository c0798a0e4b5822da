#include "core/methods/send/crypto.hpp"

#include <openssl/core_names.h>
#include <openssl/pem.h>
#include <openssl/rsa.h>
#include <openssl/sha.h>

#include "core/methods/send/openssl.hpp"

namespace savi::send {
namespace {

using Digest = Owned<EVP_MD_CTX, EVP_MD_CTX_free>;

bool is_within_bounds(const EVP_PKEY* key) {
    BIGNUM* exponent = nullptr;
    if (EVP_PKEY_get_base_id(key) != EVP_PKEY_RSA ||
        EVP_PKEY_get_bn_param(key, OSSL_PKEY_PARAM_RSA_E, &exponent) != 1)
        return false;
    const Owned<BIGNUM, BN_free> owned(exponent);
    const int bits = EVP_PKEY_get_bits(key);
    return bits >= Key::least_bits && bits <= Key::most_bits && BN_num_bits(exponent) >= 2 &&
           BN_num_bits(exponent) <= Key::most_exponent_bits;
}

}  // namespace

Bytes sha1(ByteView bytes) {
    Bytes digest(SHA_DIGEST_LENGTH);
    SHA1(bytes.data(), bytes.size(), digest.data());
    return digest;
}

std::optional<Key> Key::adopt(EVP_PKEY* key) {
    Key result;
    result.key_.reset(key, EVP_PKEY_free);
    if (key == nullptr || !is_within_bounds(key)) return std::nullopt;
    result.der_.resize(static_cast<std::size_t>(std::max(i2d_PUBKEY(key, nullptr), 0)));
    unsigned char* next = result.der_.data();
    i2d_PUBKEY(key, &next);
    return result;
}

std::optional<Key> Key::from_der(ByteView bytes) {
    const unsigned char* next = bytes.data();
    auto key = adopt(d2i_PUBKEY(nullptr, &next, static_cast<long>(bytes.size())));
    if (key) key->der_.assign(bytes.data(), next);
    return key;
}

Result<Key> Key::from_private_pem(std::string_view text) {
    auto key = adopt(PEM_read_bio_PrivateKey(reader_of(text).get(), nullptr, no_pass_phrase, nullptr));
    if (!key)
        return Failure("it holds no RSA private key of 1024 to 4096 bits, in PEM without a pass phrase");
    return *std::move(key);
}

Result<Key> Key::generate(unsigned bits) {
    auto key = adopt(EVP_RSA_gen(bits));
    if (!key) return Failure("OpenSSL cannot make an RSA key");
    return *std::move(key);
}

Bytes Key::hash() const {
    auto digest = sha1(der_);
    digest.resize(16);
    return digest;
}

std::string Key::private_pem() const {
    const Owned<BIO, BIO_free> memory(BIO_new(BIO_s_mem()));
    PEM_write_bio_PrivateKey(memory.get(), key_.get(), nullptr, nullptr, 0, nullptr, nullptr);
    std::string text(BIO_ctrl_pending(memory.get()), '\0');
    BIO_read(memory.get(), text.data(), static_cast<int>(text.size()));
    return text;
}

Bytes Key::sign(ByteView message) const {
    const Digest digest(EVP_MD_CTX_new());
    Bytes signature(static_cast<std::size_t>(EVP_PKEY_get_size(key_.get())));
    std::size_t size = signature.size();
    if (EVP_DigestSignInit(digest.get(), nullptr, EVP_sha1(), nullptr, key_.get()) != 1 ||
        EVP_DigestSign(digest.get(), signature.data(), &size, message.data(), message.size()) != 1)
        return {};
    return signature;
}

bool Key::verifies(ByteView message, ByteView signature) const {
    const Digest digest(EVP_MD_CTX_new());
    const auto size = static_cast<std::size_t>(EVP_PKEY_get_size(key_.get()));
    return signature.size() >= size &&
           EVP_DigestVerifyInit(digest.get(), nullptr, EVP_sha1(), nullptr, key_.get()) == 1 &&
           EVP_DigestVerify(digest.get(), signature.data(), size, message.data(), message.size()) == 1;
}

}  // namespace savi::send
