#include "pcapng.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include "util/text.hpp"

namespace savi::cli {
namespace {

enum class Block : std::uint32_t { interface = 1, packet = 6, section = 0x0a0d0d0a };
/// The meaning of a code depends on the block.
enum class Option : std::uint16_t { comment = 1, interface_name = 2, application = 4 };

constexpr std::uint32_t byte_order_magic = 0x1a2b3c4d;
constexpr std::uint16_t link_type_ethernet = 1;

Writer& padded(Writer& writer, ByteView bytes) {
    return writer.bytes(bytes).zeros((4 - bytes.size() % 4) % 4);
}

/// Each block here has one option.
Bytes block(Block type, Writer& fields, Option option, std::string_view text) {
    fields.u16(std::to_underlying(option)).u16(static_cast<std::uint16_t>(text.size()));
    const auto body = padded(fields, Bytes(text.begin(), text.end())).u32(0).done();
    const auto size = static_cast<std::uint32_t>(body.size() + 12);
    return Writer().u32(std::to_underlying(type)).u32(size).bytes(body).u32(size).done();
}

}  // namespace

Result<PcapngWriter> PcapngWriter::create(const std::string& path) {
    if (path == "-" && isatty(STDOUT_FILENO) != 0)
        return Failure("pcapng is not for a terminal: give a file, or pipe it to 'tshark -r -'");
    PcapngWriter writer;
    writer.name_ = printable(path);
    writer.file_ = FileDescriptor(
        path == "-" ? dup(STDOUT_FILENO)
                    : open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR));
    if (!writer.file_) return Failure("cannot create " + writer.name_ + ": " + error_text());
    Writer fields;
    fields.u32(byte_order_magic).u16(1).u16(0).u32(UINT32_MAX).u32(UINT32_MAX);  // version 1.0, of unknown
                                                                                 // length
    if (const auto written =
            writer.write(block(Block::section, fields, Option::application, "savictl " SAVI_VERSION));
        !written)
        return Failure(written.error());
    return writer;
}

Result<> PcapngWriter::add(const std::string& interface, WallTime time, ByteView frame, std::uint32_t length,
                           std::string_view comment) {
    const auto [entry, is_new] = interfaces_.try_emplace(interface, interfaces_.size());
    Writer blocks;
    if (is_new)
        blocks.bytes(block(Block::interface, Writer().u16(link_type_ethernet).u16(0).u32(0),
                           Option::interface_name, interface));
    const auto ticks = static_cast<std::uint64_t>(
        std::chrono::floor<std::chrono::microseconds>(time.time_since_epoch()).count());
    Writer fields;
    fields.u32(entry->second)
        .u32(static_cast<std::uint32_t>(ticks >> 32U))
        .u32(static_cast<std::uint32_t>(ticks))
        .u32(static_cast<std::uint32_t>(frame.size()))
        .u32(length);
    return write(blocks.bytes(block(Block::packet, padded(fields, frame), Option::comment, comment)).done());
}

Result<> PcapngWriter::write(const Bytes& bytes) const {
    for (ByteView rest = bytes; !rest.empty();) {
        const auto size = ::write(file_.get(), rest.data(), rest.size());
        if (size < 0) return Failure("cannot write " + name_ + ": " + error_text());
        rest = rest.subspan(static_cast<std::size_t>(size));
    }
    return {};
}

}  // namespace savi::cli
