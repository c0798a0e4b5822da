#include "fuzz.hpp"
#include "sources/lease_files/placement.hpp"
#include "util/text.hpp"

void savi::test::fuzz(ByteView input) {
    const WallSecond now(1000s);
    std::ignore = parse_period(as_text(input), now);
    const auto file = leases::parse_lease_file(as_text(input), "f", now);
    if (!file) {
        for (const auto line : split(file.error(), "\n"))
            require(line.starts_with("f:") && printable(line) == line);
        return;
    }
    const std::vector<leases::NamedFile> sources{{"f", *file}};
    const auto placed = leases::place(sources, {{guest(1).port, {"vnet1", "br0", {}}}},
                                      {{{mac(1), {guest(1)}}}, {}}, "", now);
    for (const auto& row : placed.value()) {
        require(printable(row.cause) == row.cause);
        require(
            row.skip != leases::Skip::none ||
            (!row.entry.port.empty() && (row.entry.method == Method::manual || row.entry.macs.size() == 1)));
    }
}
