// savictl drops
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <thread>

#include "commands.hpp"
#include "pcapng.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

constexpr std::chrono::milliseconds polling_interval(200);

Result<> capture(PcapngWriter& writer, const Json& row) {
    const WallTime time =
        time_in(row.at("time")) + std::chrono::microseconds(row.at("microseconds").get<std::int64_t>());
    return writer.add(
        text(row.at("port")), time, parse_hex(row.at("frame").get<std::string>()).value_or(Bytes{}),
        row.at("length").get<std::uint32_t>(), text(row.at("reason")) + ": " + why_dropped(row));
}

/// The columns of a stream cannot wait for their widest cell.
void print_line(const Cells& cells) {
    const auto& guest = cells.at(2);
    fmt::print("{:19}  {:10}  {:17}  {:17}  {}{}\n", cells.at(0), cells.at(1), cells.at(3), cells.at(4),
               cells.at(5), guest == "-" || guest == "GUEST" ? "" : " (sent by " + guest + ")");
}

}  // namespace

Result<Exit> show_drops(Client& client, const Invocation& invocation) {
    const bool follow = invocation.has("follow");
    const bool silent = invocation.value("pcap") == "-";
    const auto& listing = std::get<Listing>(printer_of("drops"));
    auto request = invocation.request;
    std::optional<PcapngWriter> writer;
    for (bool first = true;; first = false) {
        Json rows = Json::array();
        valid(client.for_each_row(request, [&](const Json& row) { rows.push_back(row); }));
        if (first && invocation.has("pcap")) writer = valid(PcapngWriter::create(invocation.value("pcap")));
        for (const auto& row : rows)
            if (writer) valid(capture(*writer, row));

        if (!follow) {
            if (!silent && invocation.json) fmt::print("{}\n", dump(rows, 2));
            if (!silent && !invocation.json) listing.print(rows);
            return Exit::success;
        }
        if (first && !silent && !invocation.json) print_line(listing.header());
        for (const auto& row : rows) {
            if (!silent && invocation.json) fmt::print("{}\n", dump(row, -1));
            if (!silent && !invocation.json) print_line(listing.cells(row));
        }
        if (std::fflush(stdout) != 0) return Failure("cannot write the output: " + error_text());
        std::this_thread::sleep_for(polling_interval);
    }
}

}  // namespace savi::cli
