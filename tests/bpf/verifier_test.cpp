// What each program costs the verifier of the running kernel.
#include <bpf/bpf.h>
#include <sys/utsname.h>

#include <filesystem>

#include "features/udplite/sockets.hpp"
#include "rig.hpp"

namespace savi::test::verifier_test {
namespace {

/// Of every program that this process has open, so that a new one cannot be left out.
std::map<std::string, uint32_t> verified_instructions() {
    std::map<std::string, uint32_t> counts;
    for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
        std::error_code ignored;
        if (std::filesystem::read_symlink(entry, ignored) != "anon_inode:bpf-prog") continue;
        bpf_prog_info info{};
        uint32_t size = sizeof(info);
        EXPECT_EQ(bpf_obj_get_info_by_fd(std::stoi(entry.path().filename()), &info, &size), 0);
        counts[std::begin(info.name)] = info.verified_insns;
    }
    return counts;
}

TEST(Verifier, EachProgramTakesUnderHalfTheLimit) {
    programs();
    UdpLiteSockets sockets;
    ASSERT_EQ(sockets.load_iterator(), Result<>());
    utsname system{};
    uname(&system);
    const auto counts = verified_instructions();
    EXPECT_EQ(counts.size(), 6U);
    for (const auto& [name, count] : counts) {
        std::cout << "verified on " << std::begin(system.release) << ": " << name << ' ' << count << '\n';
        EXPECT_GT(count, 0U) << name;
        EXPECT_LT(count, 500'000U) << name;
    }
}

}  // namespace
}  // namespace savi::test::verifier_test
