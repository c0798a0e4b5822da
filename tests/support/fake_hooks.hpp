// Hooks that attach nothing, and remember what they were asked.
#pragma once

#include "kernel/attach/hooks.hpp"

namespace savi::test {

class FakeHooks : public Hooks {
public:
    explicit FakeHooks(const Programs& programs) : Hooks(programs, no_programs(), false) {}

    [[nodiscard]] Result<AttachResult> ensure(const AttachRequest& request) const override {
        const auto index = request.port.index;
        asked.push_back(request.port.name);
        if (refusing.contains(index)) return Failure("the kernel refuses");
        const bool changed = attached.insert(index).second;
        if (waits_for_managers && request.expects_manager)
            return AttachResult{{.hook = Hook::xdp, .provisional = true}, changed};
        return AttachResult{{.hook = Hook::tc, .tc_mode = TcMode::tcx}, changed};
    }
    [[nodiscard]] std::optional<Attachment> cover(const AttachRequest& /*request*/) const override {
        return std::nullopt;
    }
    void remove(IfIndex index) const override { attached.erase(index); }
    [[nodiscard]] bool leads_tcx(const Port& port, const Attachment& /*attachment*/) const override {
        return attached.contains(port.index);
    }
    [[nodiscard]] bool has_only_own_xdp(IfIndex /*index*/, const Attachment& /*attachment*/) const override {
        return true;
    }

    /// As a kernel without tcx does, for a port that may yet get a qdisc.
    bool waits_for_managers = false;
    std::set<IfIndex> refusing;
    mutable std::set<IfIndex> attached;
    /// The port's name, for each call of ensure().
    mutable std::vector<std::string> asked;

private:
    static const OwnPrograms& no_programs() {
        static const OwnPrograms none;
        return none;
    }
};

}  // namespace savi::test
