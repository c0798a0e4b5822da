// Recognises savi's BPF programs by ID: without CAP_SYS_ADMIN, that is all the kernel tells of a program.
#pragma once

#include <optional>
#include <vector>

#include "kernel/maps/programs.hpp"

namespace savi {

class OwnPrograms {
public:
    OwnPrograms() = default;
    explicit OwnPrograms(const Pins& earlier);

    void add(const Programs& programs);
    /// Adds the IDs that the file has from this boot, and writes them all back. The file identifies an
    /// earlier savid's programs if that savid was killed while it replaced them, or if their pins are gone.
    Result<> merge_with(const std::filesystem::path& file);
    /// Closes the previous savid's programs, so that the kernel can free them and their maps.
    void close_earlier() { earlier_.clear(); }

    [[nodiscard]] bool contains(ProgramId id) const;
    /// Returns an invalid descriptor if this process may not open the program.
    [[nodiscard]] FileDescriptor open(ProgramId id) const;

private:
    std::set<ProgramId> ids_;
    std::map<ProgramId, FileDescriptor> earlier_;
    std::optional<Programs> current_;
};

}  // namespace savi
