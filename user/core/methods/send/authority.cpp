#include "core/methods/send/authority.hpp"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include <algorithm>

#include "core/methods/send/openssl.hpp"
#include "util/text.hpp"

namespace savi::send {
namespace {

void free_list(STACK_OF(X509) * list) {
    sk_X509_free(list);
}

void free_blocks(IPAddrBlocks* blocks) {
    sk_IPAddressFamily_pop_free(blocks, IPAddressFamily_free);
}

using List = Owned<STACK_OF(X509), free_list>;
using Blocks = Owned<IPAddrBlocks, free_blocks>;

List list_of(const std::vector<Certificate>& certificates) {
    List list(sk_X509_new_null());
    for (const auto& certificate : certificates) sk_X509_push(list.get(), certificate.get());
    return list;
}

std::optional<Key> key_of(const Certificate& certificate) {
    unsigned char* der = nullptr;
    const int size = i2d_X509_PUBKEY(X509_get_X509_PUBKEY(certificate.get()), &der);
    auto key = Key::from_der({der, static_cast<std::size_t>(std::max(size, 0))});
    OPENSSL_free(der);
    return key;
}

/// The IPv6 ranges (RFC 3779) of each certificate on the path that has any. Nothing if there is no path.
std::optional<std::vector<Blocks>> ranges_on_path(const Authority& authority, const Certificate& router,
                                                  WallTime now) {
    const auto anchors = list_of(authority.anchors);
    const auto others = list_of(authority.certificates);
    const Owned<X509_STORE_CTX, X509_STORE_CTX_free> context(X509_STORE_CTX_new());
    if (X509_STORE_CTX_init(context.get(), nullptr, router.get(), others.get()) != 1) return std::nullopt;
    X509_STORE_CTX_set0_trusted_stack(context.get(), anchors.get());
    X509_STORE_CTX_set_flags(context.get(), X509_V_FLAG_PARTIAL_CHAIN);  // an anchor need not be a root
    X509_STORE_CTX_set_time(context.get(), 0, std::chrono::system_clock::to_time_t(now));
    if (X509_verify_cert(context.get()) != 1) return std::nullopt;

    std::vector<Blocks> ranges;
    const auto* path = X509_STORE_CTX_get0_chain(context.get());
    for (int i = 0; i < sk_X509_num(path); ++i) {
        Blocks blocks(static_cast<IPAddrBlocks*>(
            X509_get_ext_d2i(sk_X509_value(path, i), NID_sbgp_ipAddrBlock, nullptr, nullptr)));
        if (!blocks) continue;
        for (int j = sk_IPAddressFamily_num(blocks.get()) - 1; j >= 0; --j)
            if (X509v3_addr_get_afi(sk_IPAddressFamily_value(blocks.get(), j)) != IANA_AFI_IPV6)
                IPAddressFamily_free(sk_IPAddressFamily_delete(blocks.get(), j));
        if (X509v3_addr_inherits(blocks.get()) == 0) ranges.push_back(std::move(blocks));
    }
    return ranges;
}

bool lies_in_all(const Prefix& prefix, const std::vector<Blocks>& ranges) {
    const Blocks wanted(sk_IPAddressFamily_new_null());
    Bytes address(prefix.address().bytes().begin(), prefix.address().bytes().end());
    return X509v3_addr_add_prefix(wanted.get(), IANA_AFI_IPV6, nullptr, address.data(), prefix.length()) ==
               1 &&
           std::ranges::all_of(ranges, [&](const Blocks& range) {
               return X509v3_addr_subset(wanted.get(), range.get()) == 1;
           });
}

}  // namespace

Result<std::vector<Certificate>> parse_certificates(std::string_view content) {
    std::vector<Certificate> result;
    if (X509* der = d2i_X509_bio(reader_of(content).get(), nullptr)) {
        result.emplace_back(der, X509_free);
        return result;
    }
    const auto text = decode_text_file(content);
    if (!text) return Failure("it is neither a DER certificate nor PEM text");
    std::string lines;
    for (const auto line : split(*text, "\n"))
        if (!trimmed(line).empty()) lines.append(trimmed(line)).push_back('\n');

    ERR_clear_error();
    const auto input = reader_of(lines);
    while (X509* next = PEM_read_bio_X509(input.get(), nullptr, no_pass_phrase, nullptr))
        result.emplace_back(next, X509_free);
    if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
        return Failure("certificate " + std::to_string(result.size() + 1) + " is damaged");
    if (result.empty()) return Failure("it holds no certificate in PEM or DER");
    return result;
}

std::expected<RouterAdvertisement, std::string_view> Authority::certified(RouterAdvertisement advertisement,
                                                                          const SignedMessage& message,
                                                                          WallTime now) const {
    std::string_view cause = "no configured certificate has the key that signed its advertisement";
    for (const auto* group : {&certificates, &anchors}) {
        for (const auto& certificate : *group) {
            const auto key = key_of(certificate);
            if (!key || !message.is_signed_by(*key)) continue;
            cause = "its certificate has expired, or has no valid path to a trust anchor";
            const auto ranges = ranges_on_path(*this, certificate, now);
            if (!ranges) continue;
            std::erase_if(advertisement.prefixes, [&](const AdvertisedPrefix& option) {
                return !lies_in_all(option.prefix, *ranges);
            });
            return advertisement;
        }
    }
    return std::unexpected(cause);
}

}  // namespace savi::send
