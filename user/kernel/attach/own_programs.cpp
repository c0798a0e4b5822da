#include "kernel/attach/own_programs.hpp"

#include <bpf/bpf.h>
#include <fcntl.h>

#include <fstream>

#include "util/files.hpp"

namespace savi {
namespace {

/// Enough for the last 200 starts of savid.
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

    auto text = boot + '\n';
    for (const auto id : ids_) text += std::to_string(std::to_underlying(id)) + '\n';
    return write_file(file, text);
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
