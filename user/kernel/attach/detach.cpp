#include "kernel/attach/detach.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include "kernel/attach/bridge_rules.hpp"
#include "kernel/attach/hooks.hpp"
#include "kernel/attach/new_port_block.hpp"
#include "util/text.hpp"

namespace savi {

Result<> detach_pinned(const std::filesystem::path& pin_dir) {
    const auto name = printable(pin_dir.string());
    const FileDescriptor directory(open(pin_dir.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!directory)
        return Failure("savid is not running, and " + name + " cannot be opened: " + error_text() +
                       ". If its pins are elsewhere, give --pin-dir");
    if (flock(directory.get(), LOCK_EX | LOCK_NB) != 0)
        return Failure("a running savid uses " + name + ": give its --socket");
    const Pins pins(pin_dir);
    if (pins.empty()) return Failure(name + " holds no pins of savi that this user can open");
    if (!pins.of_this_namespace())
        return Failure(name + " belongs to another network namespace: run savictl detach there");
    const OwnPrograms own(pins);
    for (const auto port : pins.ports()) remove_hooks(port, own);
    BridgeRules(pin_dir).remove();
    auto removed = pins.remove();
    // After the pins, or the standby would write its tables again.
    NewPortBlock(pin_dir).remove();
    return removed;
}

}  // namespace savi
