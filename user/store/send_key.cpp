#include "store/send_key.hpp"

#include <fcntl.h>

#include "util/file_descriptor.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr unsigned key_bits = 2048;

Result<send::Key> read_key(const std::filesystem::path& file) {
    const auto content = read_file(file, 1);
    if (!content) return Failure(content.error());
    auto key = send::Key::from_private_pem(decode_text_file(*content).value_or(""));
    if (!key) return Failure(printable(file.string()) + ": " + key.error());
    return key;
}

/// The file appears whole or not at all.
Result<> write_key(const std::filesystem::path& file, const send::Key& key) {
    const auto text = key.private_pem();
    const auto draft = file.string() + ".new";
    unlink(draft.c_str());
    const FileDescriptor output(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    errno = output ? ENOSPC : errno;  // a short write sets none
    if (output && write(output.get(), text.data(), text.size()) == std::ssize(text) &&
        fsync(output.get()) == 0 && rename(draft.c_str(), file.c_str()) == 0)
        return {};
    return Failure("cannot write " + printable(file.string()) + ": " + error_text());
}

}  // namespace

OwnIdentity load_send_identity(const std::filesystem::path& file) {
    OwnIdentity result;
    std::error_code ignored;
    const bool exists = std::filesystem::exists(file, ignored);
    auto key = exists ? read_key(file) : send::Key::generate(key_bits);
    const auto kept = !key ? Failure(key.error()) : exists ? Result<>() : write_key(file, *key);
    if (!kept) result.warning = kept.error() + ". SEND uses a key that lasts until savid ends";
    if (!key) key = send::Key::generate(key_bits);
    if (key)
        result.identity.emplace(*std::move(key), IpAddress(Family::ipv6, Writer().u16(0xfe80).done()));
    else
        result.warning = key.error() + ", so SEND cannot probe";
    return result;
}

}  // namespace savi
