// Writes frames as pcapng, which libpcap can only read.
#pragma once

#include <map>

#include "net/bytes.hpp"
#include "util/file_descriptor.hpp"
#include "util/time.hpp"

namespace savi::cli {

class PcapngWriter {
public:
    /// "-" is standard output. A new file is for its owner only.
    static Result<PcapngWriter> create(const std::string& path);

    /// Each frame is written whole at once, so an interrupted capture is valid.
    Result<> add(const std::string& interface, WallTime time, ByteView frame, std::uint32_t length,
                 std::string_view comment);

private:
    [[nodiscard]] Result<> write(const Bytes& bytes) const;

    std::string name_;
    FileDescriptor file_;
    std::map<std::string, std::uint32_t> interfaces_;
};

}  // namespace savi::cli
