#include "kernel/own_programs.hpp"

#include <bpf/bpf.h>
#include <fcntl.h>

#include <fstream>

#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

/// Those of the last 200 starts.
constexpr std::size_t most_remembered = 200 * all_programs.size();

FileDescriptor duplicate(int fd) {
    return FileDescriptor(fcntl(fd, F_DUPFD_CLOEXEC, 0));
}

}  // namespace

OwnPrograms::OwnPrograms(const Pins& earlier) : earlier_(earlier.programs()) {
    for (const auto& [id, program] : earlier_) ids_.insert(id);
}

void OwnPrograms::add(const Programs& programs) {
    current_ = programs;
    for (const auto program : all_programs) ids_.insert(programs.id(program));
}

Result<> OwnPrograms::merge_with(const std::filesystem::path& file) {
    const auto boot = boot_id();
    std::ifstream stored(file);
    if (std::string stored_boot; stored >> stored_boot && stored_boot == boot)
        for (std::underlying_type_t<ProgramId> id = 0; stored >> id;) ids_.insert(ProgramId{id});
    while (ids_.size() > most_remembered) ids_.erase(ids_.begin());

    const auto staged = file.string() + ".new";
    std::ofstream out(staged);
    out << boot << '\n';
    for (const auto id : ids_) out << std::to_underlying(id) << '\n';
    out.close();
    if (out && rename(staged.c_str(), file.c_str()) == 0) return {};
    const auto cause = error_text();
    unlink(staged.c_str());
    return Failure("cannot write " + printable(file.string()) + ": " + cause);
}

bool OwnPrograms::contains(ProgramId id) const {
    return id != ProgramId::none && (ids_.contains(id) || is_savi_program(id));
}

FileDescriptor OwnPrograms::open(ProgramId id) const {
    for (const auto program : all_programs)
        if (current_ && current_->id(program) == id) return duplicate(current_->fd(program));
    if (const auto found = earlier_.find(id); found != earlier_.end()) return duplicate(found->second.get());
    return FileDescriptor(bpf_prog_get_fd_by_id(std::to_underlying(id)));
}

}  // namespace savi
