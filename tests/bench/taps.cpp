// Stands for the VMs behind the taps vnet0, vnet1, ... of its namespace, with the guests of load.cpp.
//   flood GUESTS   for each line "FRAMES valid|spoofed" that it reads, prints the nanoseconds for each frame
//   macvtaps GUESTS DIRECTORY   the same through macvtaps, whose device files are DIRECTORY/vnet0, ...
//   trunk GUESTS   the same through vnet0 alone, with guest n in VLAN n + 1
//   relay          joins vnet0 to a new tap g0, with the offloads of virtio
#include <fcntl.h>
#include <fmt/core.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/resource.h>

#include <iostream>
#include <thread>

#include "guests.hpp"
#include "util/file_descriptor.hpp"
#include "util/text.hpp"
#include "util/time.hpp"

namespace {

using namespace savi;
using namespace savi::test;

FileDescriptor open_tap(const std::string& name, int flags = 0, const std::string& device = "/dev/net/tun") {
    FileDescriptor tap(open(device.c_str(), O_RDWR));
    ifreq request{};
    name.copy(std::begin(request.ifr_name), IFNAMSIZ - 1);
    request.ifr_flags = static_cast<short>(IFF_TAP | IFF_NO_PI | flags);
    if (ioctl(tap.get(), TUNSETIFF, &request) != 0)
        throw std::runtime_error("cannot open " + name + ": " + error_text());
    return tap;
}

void say(const std::string& line) {
    std::cout << line << '\n' << std::flush;
}

void flood(uint32_t guests, bool on_trunk, const std::string& macvtaps) {
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
    std::vector<FileDescriptor> taps;
    taps.reserve(guests);
    for (uint32_t guest = 0; guest < (on_trunk ? 1 : guests); ++guest) {
        const auto name = fmt::format("vnet{}", guest);
        taps.push_back(macvtaps.empty() ? open_tap(name)
                                        : open_tap(name, 0, fmt::format("{}/{}", macvtaps, name)));
    }
    say("ready");
    uint32_t count = 0;
    for (std::string kind; std::cin >> count >> kind;) {
        std::vector<Bytes> frames;
        frames.reserve(guests);
        for (uint32_t guest = 0; guest < guests; ++guest)
            frames.push_back(frame_of(guest, kind == "spoofed", on_trunk));
        const auto start = BootClock::now();
        for (uint32_t sent = 0; sent < count; ++sent)
            if (const auto& frame = frames[sent % guests];
                write(taps[sent % taps.size()].get(), frame.data(), frame.size()) < 0)
                throw std::runtime_error("cannot send: " + error_text());
        say(fmt::format("{}", static_cast<double>((BootClock::now() - start).count()) / count));
    }
}

void relay() {
    const std::array taps{open_tap("vnet0", IFF_VNET_HDR), open_tap("g0", IFF_VNET_HDR)};
    for (const auto& tap : taps) ioctl(tap.get(), TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4);
    const auto copy = [](int from, int to) {
        Bytes frame(70000);
        for (ssize_t size = 0; (size = read(from, frame.data(), frame.size())) > 0;)
            std::ignore = write(to, frame.data(), static_cast<size_t>(size));
    };
    const std::jthread back(copy, taps[0].get(), taps[1].get());
    say("ready");
    copy(taps[1].get(), taps[0].get());
}

}  // namespace

int main(int argc, char** argv) try {
    const std::vector<std::string> words(argv + 1, argv + argc);
    if (words.at(0) == "relay")
        relay();
    else
        flood(parse_number<uint32_t>(words.at(1)).value(), words.at(0) == "trunk",
              words.at(0) == "macvtaps" ? words.at(2) : "");
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "bench_taps: %s\n", error.what());
    return 1;
}
