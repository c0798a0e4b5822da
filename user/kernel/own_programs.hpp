// Tells savi's programs from those of other tools. Without CAP_SYS_ADMIN the kernel gives only a program's
// ID.
#pragma once

#include <optional>
#include <vector>

#include "kernel/programs.hpp"

namespace savi {

class OwnPrograms {
public:
    OwnPrograms() = default;
    explicit OwnPrograms(const Pins& earlier);

    void add(const Programs& programs);
    /// Takes in the IDs that the file holds from this boot, and writes all that are known to it. It so names
    /// the programs of a savid that was killed before it had replaced them all, or whose pins are lost.
    Result<> merge_with(const std::filesystem::path& file);
    /// Lets the kernel free the earlier programs and their maps, once nothing else holds them.
    void close_earlier() { earlier_.clear(); }

    [[nodiscard]] bool contains(ProgramId id) const;
    /// Not valid if this process cannot open it.
    [[nodiscard]] FileDescriptor open(ProgramId id) const;

private:
    std::set<ProgramId> ids_;
    std::map<ProgramId, FileDescriptor> earlier_;
    std::optional<Programs> current_;
};

}  // namespace savi
