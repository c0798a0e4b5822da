#include "store/send_key.hpp"

#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr unsigned key_bits = 2048;

Result<send::Key> read_key(const std::filesystem::path& file) {
    const auto content = read_file(file, 1);
    if (!content) return Failure(content.error());
    auto key = send::Key::from_private_pem(*content);
    if (!key) return Failure(printable(file.string()) + ": " + key.error());
    return key;
}

}  // namespace

OwnIdentity load_send_identity(const std::filesystem::path& file) {
    OwnIdentity result;
    std::error_code ignored;
    const bool exists = std::filesystem::exists(file, ignored);
    auto key = exists ? read_key(file) : send::Key::generate(key_bits);
    const auto kept = !key     ? Failure(key.error())
                      : exists ? Result<>()
                               : write_file(file, key->private_pem(), 0600);
    if (!kept) result.warning = kept.error() + ". SEND uses a key that lasts until savid ends";
    if (!key) key = send::Key::generate(key_bits);
    if (key)
        result.identity.emplace(*std::move(key), IpAddress(Family::ipv6, Writer().u16(0xfe80).done()));
    else
        result.warning = key.error() + ", so SEND cannot probe";
    return result;
}

}  // namespace savi
