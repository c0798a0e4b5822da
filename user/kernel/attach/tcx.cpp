#include "kernel/attach/tcx.hpp"

#include <linux/bpf.h>
#include <sys/syscall.h>

#include <algorithm>

namespace savi::tcx {
namespace {

// Debian 12's headers and libbpf are older than tcx, so these are the kernel's arguments as it lays them out.
enum class AttachType : std::uint32_t { ingress = 46, egress = 47 };
enum class Revision : std::uint64_t { any = 0 };
enum class Place : std::uint32_t {
    named = 0,
    in_place_of = 1U << 2U,
    first = 1U << 3U,
    after_neighbour = 1U << 4U | 1U << 5U
};

struct Change {
    IfIndex index = IfIndex::none;
    int program = 0;
    AttachType type = AttachType::ingress;
    Place place = Place::named;
    int replaced = 0;
    ProgramId neighbour = ProgramId::none;
    Revision revision = Revision::any;
};

struct Query {
    IfIndex index = IfIndex::none;
    AttachType type = AttachType::ingress;
    std::array<std::uint32_t, 2> flags{};
    std::uint64_t ids_address = 0;
    std::uint32_t count = 0;
    std::array<std::uint32_t, 7> unused{};
    Revision revision = Revision::any;
};

static_assert(sizeof(Change) == 32 && sizeof(Query) == 64);

struct Chain {
    std::vector<ProgramId> programs;
    Revision revision = Revision::any;
    std::errc error{};
};

constexpr std::size_t longest_chain = 64;

AttachType type_of(TcSide side) {
    return side == TcSide::ingress ? AttachType::ingress : AttachType::egress;
}

template <class Argument>
bool call(bpf_cmd command, Argument argument) {
    return syscall(SYS_bpf, command, &argument, sizeof(argument)) == 0;
}

Chain read_chain(IfIndex index, TcSide side) {
    std::array<ProgramId, longest_chain> ids{};
    Query query{.index = index,
                .type = type_of(side),
                .ids_address = reinterpret_cast<std::uintptr_t>(ids.data()),
                .count = ids.size()};
    if (syscall(SYS_bpf, BPF_PROG_QUERY, &query, sizeof(query)) != 0) return {.error = std::errc{errno}};
    return {{ids.begin(), std::ranges::find(ids, ProgramId::none)}, query.revision};
}

/// Detaches by position, since a program that cannot be opened has no fd. The revision guards against races.
void remove_all_but(IfIndex index, TcSide side, ProgramId kept, const OwnPrograms& own) {
    for (std::size_t attempt = 0; attempt < longest_chain; ++attempt) {
        const auto chain = read_chain(index, side);
        const auto found = std::ranges::find_if(chain.programs,
                                                [&](ProgramId id) { return id != kept && own.contains(id); });
        if (found == chain.programs.end()) return;
        const bool is_first = found == chain.programs.begin();
        call(BPF_PROG_DETACH, Change{.index = index,
                                     .type = type_of(side),
                                     .place = is_first ? Place::first : Place::after_neighbour,
                                     .neighbour = is_first ? ProgramId::none : *std::prev(found),
                                     .revision = chain.revision});
    }
}

}  // namespace

bool is_available() {
    constexpr IfIndex loopback{1};
    static const auto error = read_chain(loopback, TcSide::ingress).error;
    return error == std::errc{} || error == std::errc::no_such_file_or_directory;
}

std::vector<ProgramId> programs_on(IfIndex index, TcSide side) {
    return read_chain(index, side).programs;
}

std::vector<ProgramId> programs_ahead(IfIndex index, TcSide side, const OwnPrograms& own) {
    auto programs = programs_on(index, side);
    const auto ours = std::ranges::find_if(programs, [&](ProgramId id) { return own.contains(id); });
    if (ours == programs.end()) return {};
    programs.erase(ours, programs.end());
    return programs;
}

Result<Placed> ensure(IfIndex index, TcSide side, const Programs& programs, Program program,
                      const OwnPrograms& own) {
    const auto id = programs.id(program);
    const auto present = programs_on(index, side);
    const bool missing = std::ranges::find(present, id) == present.end();
    if (missing) {
        const auto earlier =
            !present.empty() && own.contains(present.front()) ? own.open(present.front()) : FileDescriptor();
        const Change change{.index = index,
                            .program = programs.fd(program),
                            .type = type_of(side),
                            .place = earlier ? Place::in_place_of : Place::first,
                            .replaced = earlier ? earlier.get() : 0};
        if (!call(BPF_PROG_ATTACH, change)) return Failure("cannot attach the tcx program: " + error_text());
    }
    if (std::ranges::any_of(present, [&](ProgramId other) { return other != id; }))
        remove_all_but(index, side, id, own);
    return Placed{.attached = missing,
                  .ahead = missing || own.contains(present.front()) ? ProgramId::none : present.front()};
}

void remove(IfIndex index, TcSide side, const OwnPrograms& own) {
    remove_all_but(index, side, ProgramId::none, own);
}

}  // namespace savi::tcx
