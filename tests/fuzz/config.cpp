#include "fuzz.hpp"
#include "net/text.hpp"

void savi::test::fuzz(ByteView input) {
    const auto config = parse_config(as_text(input), "f");
    if (config) return;
    for (const auto line : split(config.error(), "\n"))
        require(line.starts_with("f:") && printable(line) == line);
}
