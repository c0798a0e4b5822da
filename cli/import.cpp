// savictl binding import
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>

#include "api/protocol/import_entry.hpp"
#include "commands.hpp"
#include "config/config.hpp"
#include "import_report.hpp"
#include "kernel/netlink/host_facts.hpp"
#include "progress.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

/// With one more entry, a batch stays within the limit of a request.
constexpr std::size_t batch_bytes = 31000;
/// After so many, savictl waits for the disk.
constexpr std::size_t batches_per_wait = 100;

Result<std::vector<leases::NamedFile>> read_sources(const std::vector<std::string>& files) {
    std::vector<leases::NamedFile> sources;
    for (const auto& file : leases::in_servers_order({files.begin(), files.end()})) {
        const auto name = file == "-" ? "stdin" : printable(file.string());
        const auto content = file == "-" ? read_all(STDIN_FILENO, name, leases::max_file_mebibytes)
                                         : read_file(file, leases::max_file_mebibytes);
        if (!content) return Failure(content.error());
        if (content->size() > 4U << 20U)
            fmt::print(stderr, "Reading {} ({} MiB)\n", name, content->size() >> 20U);
        // In a pipe, this is an export that failed.
        if (file == "-" && content->empty()) return Failure("standard input is empty");
        auto parsed = leases::parse_lease_file(*content, name, wall_second());
        if (!parsed) return Failure(parsed.error());
        sources.push_back({name, *std::move(parsed)});
    }
    return sources;
}

Result<std::vector<leases::Placed>> find_ports(Client& client, const std::vector<leases::NamedFile>& sources,
                                               const Invocation& invocation) {
    const auto chosen = invocation.has("port") ? parse_interface_name(invocation.value("port")) : "";
    if (!chosen) return Failure(chosen.error());
    const auto listed = client.rows({{"command", "port list"}});
    if (!listed) return Failure(listed.error());
    const auto ports = leases::known_ports(*listed);

    const bool selects = !chosen->empty() && std::ranges::any_of(sources, [](const auto& source) {
        return source.file.is_of_server();
    });
    if (const auto known =
            selects ? client.ask({{"command", "port show"}, {"port", *chosen}}) : Result<Json>();
        !known)
        return Failure(known.error());

    const bool needs_kernel = std::ranges::any_of(sources, [&](const leases::NamedFile& source) {
        return std::ranges::any_of(source.file.entries, [&](const leases::Entry& entry) {
            return source.file.is_of_server() ||
                   (source.file.format == leases::Format::table && chosen->empty() && !entry.macs.empty());
        });
    });
    if (!needs_kernel) return leases::place(sources, ports, {}, *chosen, wall_second());
    const auto interfaces = Interfaces::open();
    if (const auto same = interfaces ? check_namespace(*listed, *interfaces) : Failure(interfaces.error());
        !same)
        return Failure(same.error());
    const auto tables = read_fdb_and_neighbours();
    if (!tables) return Failure(tables.error());
    return leases::place(sources, ports, *tables, *chosen, wall_second());
}

class Sender {
public:
    Sender(Client& client, const Invocation& invocation)
        : client_(client), dry_run_(invocation.has("dry_run")), port_is_given_(invocation.has("port")) {}

    Result<> send(std::span<Imported*> rows) {
        Progress progress(dry_run_ ? "Checked" : "Imported", rows.size(), Progress::Elsewhere::lines);
        for (std::size_t done = 0, batches = 0; done < rows.size();) {
            std::string batch;
            std::size_t count = 0;
            for (; done + count < rows.size() && batch.size() < batch_bytes; ++count)
                batch.append(count == 0 ? "" : ",")
                    .append(import_entry_text(entry_of(rows[done + count]->placed)));
            // The first finds out whether the disk takes anything, and the last sees all of them stored.
            const bool waits = batches++ % batches_per_wait == 0 || done + count == rows.size();
            const auto results = client_.ask_line(
                fmt::format(R"({{"command":"binding import","bindings":[{}],"dry_run":"{}","earlier":"{}",)"
                            R"("earlier_kept":"{}","store":"{}"}})",
                            batch, dry_run_, dry_run_ ? accepted_ : 0, kept_room_, waits ? "now" : "later"));
            if (!results && (accepted_ == 0 || dry_run_)) return Failure(results.error());
            if (!results)
                return Failure(
                    fmt::format("the import broke off after {} bindings, which stay. It is safe to run it "
                                "again. The cause: {}",
                                accepted_, results.error()));
            for (const auto& result : *results) take(*rows[done++], result);
            progress.show(done);
        }
        return {};
    }

private:
    static std::pair<std::string, Family> place_of(const leases::Entry& entry) {
        return {entry.port, entry.prefix.family()};
    }

    ImportEntry entry_of(const leases::Placed& placed) {
        const auto& entry = placed.entry;
        const bool from_server = placed.source->file.is_of_server();
        ImportEntry result{.prefix = entry.prefix,
                           .port = entry.port,
                           .macs = entry.macs,
                           .method = from_server ? Method::dhcp : entry.method,
                           .vlan = entry.vlan.value_or(Vlan{}),
                           .from_server = from_server,
                           .moves = port_is_given_ && !from_server,
                           .earlier_on_port = dry_run_ ? accepted_on_[place_of(entry)] : 0};
        if (entry.expires)
            result.lifetime = std::clamp(*entry.expires - wall_second(), std::chrono::seconds(1),
                                         std::chrono::seconds(UINT32_MAX));
        return result;
    }

    void take(Imported& row, const Json& result) {
        row.outcome =
            parse_outcome(result.at("outcome").get<std::string>()).value_or(EntryResult::Outcome::refused);
        if (auto note = result.at("note").get<std::string>(); !note.empty() || !row.is_new())
            row.placed.cause = std::move(note);
        if (!row.is_new()) return;
        if (row.placed.cause.empty() && row.placed.entry.mac_is_guess) row.placed.cause = "MAC from its DUID";
        ++accepted_;
        if (dry_run_) ++accepted_on_[place_of(row.placed.entry)];
        if (result.contains("kept")) ++kept_room_;
    }

    Client& client_;
    bool dry_run_;
    bool port_is_given_;
    /// In a dry run savid keeps nothing, so it must be told of these to judge its limits.
    std::size_t accepted_ = 0;
    std::size_t kept_room_ = 0;
    std::map<std::pair<std::string, Family>, std::size_t> accepted_on_;
};

}  // namespace

Result<Exit> import_files(Client& client, const Invocation& invocation) {
    const bool dry_run = invocation.has("dry_run");
    const auto sources = read_sources(invocation.files);
    auto placed = sources ? find_ports(client, *sources, invocation) : Failure(sources.error());
    if (!placed) return Failure(placed.error() + "\nnothing was imported");

    std::vector<Imported> rows;
    std::vector<Imported*> to_send;
    rows.reserve(placed->size());
    for (auto& each : *placed) {
        const auto skip = each.skip;
        rows.push_back({.placed = std::move(each)});
        if (skip == leases::Skip::none) to_send.push_back(&rows.back());
    }
    // Manual bindings first, since they displace the others.
    std::ranges::sort(to_send, {}, [](const Imported* row) {
        return std::pair(row->placed.entry.method != Method::manual, row);
    });
    if (const auto sent = Sender(client, invocation).send(to_send); !sent) return Failure(sent.error());
    (invocation.json ? print_import_json : print_import)(*sources, rows, dry_run);

    // A server's file rightly has leases that are over or elsewhere. But a guest whose binding savid refused
    // is cut off.
    const bool refused = std::ranges::any_of(to_send, &Imported::is_skipped);
    const bool lost = std::ranges::any_of(rows, [&](const Imported& row) {
        using enum leases::Skip;
        const auto skip = row.placed.skip;
        const auto format = row.placed.source->file.format;
        const bool unplaced = skip == not_found || skip == no_mac || skip == ambiguous;
        return (unplaced && (to_send.empty() || format == leases::Format::table)) ||
               (skip == expired && format == leases::Format::savi);
    });
    const bool gives_nothing = rows.empty() && std::ranges::any_of(*sources, [](const auto& source) {
                                   return !source.file.passed_over.empty();
                               });
    return refused || lost || gives_nothing ? Exit::failure : Exit::success;
}

}  // namespace savi::cli
