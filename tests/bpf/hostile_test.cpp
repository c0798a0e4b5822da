// The real programs judge each frame of the hostile model as the model takes them to.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <linux/if_link.h>
#include <linux/pkt_cls.h>
#include <linux/rtnetlink.h>

#include <thread>

#include "kernel/netlink/netlink.hpp"
#include "support/bpf_run.hpp"
#include "support/hostile_network.hpp"

namespace savi::test::hostile_test {
namespace {

/// A test run needs a device of the port's index. Any kind will do, and every kernel for savi has bridges.
void add_device(IfIndex index) {
    const auto added = netlink::Socket::ask(
        RTM_NEWLINK, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, netlink::about_link(index),
        [](nlmsghdr& request) {
            nlattr* info = mnl_attr_nest_start(&request, IFLA_LINKINFO);
            mnl_attr_put_strz(&request, IFLA_INFO_KIND, "bridge");
            mnl_attr_nest_end(&request, info);
        },
        [](const nlmsghdr&) {});
    if (!added && added.error() != EEXIST)
        throw std::runtime_error("cannot add a device: " + error_text(added.error()));
}

std::string in_hex(const Bytes& frame) {
    return fmt::format("{:02x}", fmt::join(frame, ""));
}

FrameVerdict verdict_for(DropReason reason) {
    using enum DropReason;
    if (reason == mac_conflict || reason == mac_limit) return FrameVerdict::refused_mac;
    if (reason == rogue_dhcp_server || reason == rogue_router) return FrameVerdict::rogue;
    constexpr std::array unbound{unbound_source, wrong_mac, arp_sender, nd_target, tentative_source};
    return std::ranges::count(unbound, reason) != 0 ? FrameVerdict::unbound : FrameVerdict::screened;
}

/// Programs and maps of its own in the real kernel, which follow one World.
class RealKernel : public Witness {
public:
    void on_effects(const Model& model, const Effects& effects) override {
        writer_.write(model, effects);
        // The kernel passes a few new clients beyond the limit, in case savid is down.
        if (std::ranges::count(effects.delivered, Direction::in_screened, &Delivery::direction) != 0 ||
            std::ranges::count(effects.dropped, DropReason::dhcp_limit, &HeldFrame::reason) != 0)
            passed_unscreened_.clear();
    }

    void on_frame(const Model& model, IfIndex port, const Bytes& frame, FrameVerdict expected) override {
        EXPECT_EQ(std::exchange(passed_unscreened_, {}), "")
            << "the kernel passes what the screening does not";
        // The kernel's clock is not the model's. A new rate limit fills the port's token buckets.
        auto unlimited = model.ports().all().at(port);
        unlimited.policy.rate_limit = ++frames_ % 2 == 0 ? 1'000'000 : 500'000;
        writer_.put_port(model, unlimited);

        const auto reason = refusal_of(port, frame);
        const auto real = reason ? verdict_for(*reason) : FrameVerdict::passes;
        ++seen[{expected, real}];
        if (expected == FrameVerdict::screened && real == FrameVerdict::passes)
            passed_unscreened_ = in_hex(frame);
        // The model screens every message, also one whose source the kernel refuses.
        if (expected == FrameVerdict::screened &&
            (real == FrameVerdict::passes || real == FrameVerdict::unbound))
            return;
        EXPECT_EQ(int{std::to_underlying(real)}, int{std::to_underlying(expected)})
            << "the kernel says " << (reason ? info_of(*reason).name : "pass") << " on " << unlimited.name
            << " to " << in_hex(frame);
    }

    /// How many frames have had each pair of verdicts: the model's, and the kernel's.
    std::map<std::pair<FrameVerdict, FrameVerdict>, size_t> seen;

private:
    std::optional<DropReason> refusal_of(IfIndex port, const Bytes& frame) {
        __sk_buff context{};
        context.ifindex = std::to_underlying(port);
        bpf_test_run_opts options{};
        options.sz = sizeof(options);
        options.data_in = frame.data();
        options.data_size_in = static_cast<uint32_t>(frame.size());
        options.ctx_in = &context;
        options.ctx_size_in = sizeof(context);
        if (bpf_prog_test_run_opts(programs_.fd(Program::tc), &options) != 0)
            throw std::runtime_error("cannot run the program: " + error_text());

        std::optional<DropReason> reason;
        ring_->drain(SIZE_MAX, [&](const PacketEvent& event) {
            if (event.held) reason = event.reason;
        });
        const bool dropped = options.retval == TC_ACT_SHOT;
        if (dropped && !reason)
            for (const auto& [key, count] : writer_.maps.counts())
                if (std::exchange(counts_[key], count) != count) reason = key.reason;
        EXPECT_EQ(dropped, reason.has_value());
        return reason;
    }

    const Programs programs_ = Programs::load(1024).value();
    MapWriter writer_{programs_};
    std::unique_ptr<EventRing> ring_ = EventRing::open(programs_).value();
    std::map<CounterKey, Count> counts_;
    size_t frames_ = 0;
    /// The last frame, if the kernel has passed it and the model's screening has yet to.
    std::string passed_unscreened_;
};

void compare(unsigned seed) try {
    SCOPED_TRACE("seed " + std::to_string(seed));
    enter_own_namespace();
    for (const auto index : {guest(2).port, guest(3).port, uplink}) add_device(index);
    RealKernel kernel;
    HostileNetwork(seed, &kernel).play(1500);
    if (testing::Test::HasFailure()) return;
    for (const auto& [verdicts, count] : kernel.seen)
        testing::Test::RecordProperty(
            fmt::format("seed{}_model{}_kernel{}", seed, std::to_underlying(verdicts.first),
                        std::to_underlying(verdicts.second)),
            std::to_string(count));
    using enum FrameVerdict;
    for (const auto verdict : {passes, unbound, screened, rogue})
        EXPECT_GT((kernel.seen[{verdict, verdict}]), 10U) << int{std::to_underlying(verdict)};
    EXPECT_GT((kernel.seen[{screened, passes}]), 10U);
    EXPECT_EQ((kernel.seen[{refused_mac, refused_mac}]) > 10, seed % 2 == 1);
} catch (const std::exception& error) {
    ADD_FAILURE() << error.what();
}

/// Each history has a thread, so that its devices are in a namespace that no other test sees.
TEST(HostileGuest, TheKernelJudgesEachFrameAsTheModelDoes) {
    for (unsigned seed = 1; seed <= 4 && !HasFailure(); ++seed) std::thread(compare, seed).join();
}

}  // namespace
}  // namespace savi::test::hostile_test
