#include "features/udplite/model.hpp"
#include "fuzz.hpp"
#include "util/text.hpp"

/// The decoders of text: the configuration, and the files of /proc.
void savi::test::fuzz(ByteView input) {
    std::ignore = udplite::parse_socket_table(as_text(input));
    std::ignore = udplite::parse_kernel_counts(as_text(input), as_text(input));
    const auto config = parse_config(as_text(input), "f");
    if (config) return;
    for (const auto line : split(config.error(), "\n"))
        require(line.starts_with("f:") && printable(line) == line);
}
