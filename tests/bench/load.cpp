// Sends the traffic of the benchmarks, from a namespace with the far ends of a bridge's ports: g0, g1, ...
// for the guests, and `router`.
//   flood GUESTS FRAMES valid|spoofed   prints the nanoseconds for each frame
//   leases GUESTS FIRST COUNT RATE      grants leases, and prints the rate that it reached
//   latency MAP IFINDEX FIRST COUNT     grants leases to guest 0, and prints the microseconds to each binding
#include <fmt/core.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <sched.h>
#include <sys/socket.h>

#include <thread>

#include <map>

#include "guests.hpp"
#include "kernel/maps/bpf_map.hpp"
#include "savi_types.h"
#include "util/file_descriptor.hpp"
#include "util/text.hpp"
#include "util/time.hpp"

namespace {

using namespace savi;
using namespace savi::test;
using namespace std::chrono_literals;

class Sender {
public:
    /// The frames of one call to send().
    void add(const std::string& device, Bytes frame) {
        auto& index = indexes_[device];
        if (index == 0) index = static_cast<int>(if_nametoindex(device.c_str()));
        frames_.emplace_back(sockaddr_ll{.sll_family = AF_PACKET, .sll_ifindex = index}, std::move(frame));
    }

    void send(size_t first, size_t count) {
        parts_.resize(count);
        messages_.resize(count);
        for (size_t i = 0; i < count; ++i) {
            auto& [device, frame] = frames_.at((first + i) % frames_.size());
            parts_[i] = {frame.data(), frame.size()};
            messages_[i].msg_hdr = {&device, sizeof(device), &parts_[i], 1};
        }
        if (sendmmsg(socket_.get(), messages_.data(), count, 0) != static_cast<int>(count))
            throw std::runtime_error("cannot send: " + error_text());
    }

private:
    FileDescriptor socket_{socket(AF_PACKET, SOCK_RAW, 0)};
    std::map<std::string, int> indexes_;
    std::vector<std::pair<sockaddr_ll, Bytes>> frames_;
    std::vector<iovec> parts_;
    std::vector<mmsghdr> messages_;
};

void flood(uint32_t guests, uint32_t frames, bool spoofed) {
    constexpr uint32_t batch = 50;
    Sender sender;
    for (uint32_t guest = 0; guest < guests; ++guest)
        sender.add(fmt::format("g{}", guest), frame_of(guest, spoofed));
    const auto start = BootClock::now();
    for (uint32_t sent = 0; sent < frames; sent += batch) sender.send(sent, batch);
    fmt::print("{}\n", static_cast<double>((BootClock::now() - start).count()) / frames);
}

/// A request, and then its answer, for each lease.
Sender exchanges(uint32_t guests, uint32_t first, uint32_t count) {
    Bootp message;
    message.options = type4(3) + option4(50, zeros(4)) + Bytes{255};
    const auto request = ethernet(mac(1), ipv4("0.0.0.0", 17, udp(68, 67, message.bytes())));
    message.operation = 2;
    message.options = type4(5) + option4(51, be32(3600)) + Bytes{255};
    const auto answer = ethernet(mac(0xfe), ipv4("10.255.0.1", 17, udp(67, 68, message.bytes())));

    constexpr size_t bootp = 42;
    Sender sender;
    for (uint32_t lease = first; lease < first + count; ++lease) {
        const auto client = raw(guest_mac(lease % guests));
        const auto leased = be32(first_address + lease);
        const auto fill = [&](const Bytes& frame) {
            return with(with(frame, bootp + 4, leased), bootp + 28, client);
        };
        sender.add(fmt::format("g{}", lease % guests),
                   with(with(fill(request), 6, client), bootp + 245, leased));
        sender.add("router", with(with(fill(answer), 0, client), bootp + 16, leased));
    }
    return sender;
}

void leases(uint32_t guests, uint32_t first, uint32_t count, uint32_t rate) {
    constexpr uint32_t batch = 10;
    auto sender = exchanges(guests, first, count);
    const auto start = std::chrono::steady_clock::now();
    for (size_t sent = 0; sent < count; sent += batch) {
        std::this_thread::sleep_until(start + sent * Duration(1s) / rate);
        sender.send(2 * sent, 2 * std::min<size_t>(batch, count - sent));
    }
    fmt::print("{}\n",
               count / std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
}

/// It sleeps between looks, since to spin would take a core from savid. Its priority keeps its own waits out
/// of the figures.
void latency(const std::string& pin, uint32_t ifindex, uint32_t first, uint32_t count) {
    const FileDescriptor pinned(bpf_obj_get(pin.c_str()));
    const BpfMap<savi_key4, savi_binding> bindings(MapHandle(pinned.get()));
    auto sender = exchanges(1, first, count);
    const sched_param priority{1};
    sched_setscheduler(0, SCHED_FIFO, &priority);
    for (size_t i = 0; i < count; ++i) {
        savi_key4 key{ifindex};
        std::ranges::copy(be32(first_address + first + i), std::begin(key.address.octets));
        sender.send(2 * i, 1);
        std::this_thread::sleep_for(700us);
        const auto start = BootClock::now();
        sender.send(2 * i + 1, 1);
        while (!bindings.find(key)) {
            if (BootClock::now() > start + 10s) throw std::runtime_error("a lease was not bound");
            std::this_thread::sleep_for(25us);
        }
        fmt::print("{}\n", std::chrono::duration<double, std::micro>(BootClock::now() - start).count());
    }
}

}  // namespace

int main(int argc, char** argv) try {
    const std::vector<std::string> words(argv + 1, argv + argc);
    const auto number = [&](size_t at) { return parse_number<uint32_t>(words.at(at)).value(); };
    if (words.at(0) == "flood")
        flood(number(1), number(2), words.at(3) == "spoofed");
    else if (words.at(0) == "leases")
        leases(number(1), number(2), number(3), number(4));
    else
        latency(words.at(1), number(2), number(3), number(4));
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "bench_load: %s\n", error.what());
    return 1;
}
