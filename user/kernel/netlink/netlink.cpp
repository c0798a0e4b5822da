#include "kernel/netlink/netlink.hpp"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/rtnetlink.h>

#include <algorithm>
#include <utility>

#include "util/file_descriptor.hpp"

namespace savi::netlink {

ByteView payload_of(const nlmsghdr& message) {
    return {static_cast<const std::uint8_t*>(mnl_nlmsg_get_payload(&message)),
            mnl_nlmsg_get_payload_len(&message)};
}

AddAttributes link_filter(std::uint32_t flags) {
    return [flags](nlmsghdr& request) { mnl_attr_put_u32(&request, IFLA_EXT_MASK, flags); };
}

Attributes::Attributes(ByteView bytes) {
    const auto collect = [](const nlattr* attribute, void* self) {
        static_cast<Attributes*>(self)->all_.emplace_back(
            mnl_attr_get_type(attribute),
            ByteView(static_cast<const std::uint8_t*>(mnl_attr_get_payload(attribute)),
                     mnl_attr_get_payload_len(attribute)));
        return MNL_CB_OK;
    };
    if (!bytes.empty()) mnl_attr_parse_payload(bytes.data(), bytes.size(), collect, this);
}

ByteView Attributes::bytes(std::uint16_t type) const {
    const auto found = std::ranges::find(all_, type, &decltype(all_)::value_type::first);
    return found == all_.end() ? ByteView() : found->second;
}

std::vector<ByteView> Attributes::every(std::uint16_t type) const {
    std::vector<ByteView> result;
    for (const auto& [found, value] : all_)
        if (found == type) result.push_back(value);
    return result;
}

std::string Attributes::text(std::uint16_t type) const {
    const auto value = bytes(type);
    return {value.begin(), std::ranges::find(value, 0)};
}

Result<Socket> Socket::open(unsigned groups, int bus) {
    Socket result;
    mnl_socket* socket = mnl_socket_open2(bus, SOCK_CLOEXEC | (groups != 0 ? SOCK_NONBLOCK : 0));
    if (socket != nullptr) result.socket_ = {socket, mnl_socket_close};
    if (socket == nullptr || mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID) != 0)
        return Failure("cannot open a netlink socket: " + error_text());
    result.buffer_ = std::make_unique_for_overwrite<Buffer>();
    const int queue_bytes = 1 << 20;  // a smaller queue only means more resynchronising
    if (groups != 0) setsockopt(result.fd(), SOL_SOCKET, SO_RCVBUFFORCE, &queue_bytes, sizeof(queue_bytes));
    return result;
}

/// Avoids mnl_cb_run, which discards the rest of an interrupted dump and ignores the error in NLMSG_DONE.
std::expected<Socket::Progress, int> Socket::run_once(const OnMessage& on_message) {
    const auto size = mnl_socket_recvfrom(socket_.get(), buffer_->data(), buffer_->size());
    if (size < 0) return std::unexpected(errno);
    Progress progress;
    auto left = static_cast<int>(size);
    for (const auto* message = reinterpret_cast<const nlmsghdr*>(buffer_->data());
         mnl_nlmsg_ok(message, left); message = mnl_nlmsg_next(message, &left)) {
        progress.interrupted |= (message->nlmsg_flags & NLM_F_DUMP_INTR) != 0;
        if (message->nlmsg_type >= NLMSG_MIN_TYPE) on_message(*message);
        if (message->nlmsg_type != NLMSG_DONE && message->nlmsg_type != NLMSG_ERROR) continue;
        if (const int status = read_as<int>(payload_of(*message)).value_or(0); status < 0)
            return std::unexpected(-status);
        progress.done = true;
    }
    return progress;
}

std::expected<void, int> Socket::receive(const OnMessage& on_message) {
    if (const auto progress = run_once(on_message); !progress) return std::unexpected(progress.error());
    return {};
}

void Socket::ignore_own_tc_messages() const {
    constexpr std::uint16_t if_equal = BPF_JMP | BPF_JEQ | BPF_K;
    std::array<sock_filter, 8> code{
        {{BPF_LD | BPF_H | BPF_ABS, 0, 0, offsetof(nlmsghdr, nlmsg_type)},
         {if_equal, 4, 0, htons(RTM_NEWQDISC)},
         {if_equal, 0, 4, htons(RTM_NEWTFILTER)},
         {BPF_LD | BPF_W | BPF_ABS, 0, 0, sizeof(nlmsghdr) + offsetof(tcmsg, tcm_handle)},
         {if_equal, 1, 0, htonl(std::to_underlying(FilterHandle::in_own_qdisc))},
         {if_equal, 0, 1, htonl(std::to_underlying(FilterHandle::in_others_qdisc))},
         {BPF_RET | BPF_K, 0, 0, 0},
         {BPF_RET | BPF_K, 0, 0, UINT32_MAX}}};
    const sock_fprog program{code.size(), code.data()};
    setsockopt(fd(), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

std::expected<void, int> Socket::ask(std::uint16_t type, std::uint16_t flags, ByteView header,
                                     const AddAttributes& attributes, const OnMessage& on_message, int bus) {
    auto socket = open(0, bus);
    if (!socket) return std::unexpected(errno);
    nlmsghdr* request = mnl_nlmsg_put_header(socket->buffer_->data());
    request->nlmsg_type = type;
    request->nlmsg_flags = NLM_F_REQUEST | flags;
    std::memcpy(mnl_nlmsg_put_extra_header(request, header.size()), header.data(), header.size());
    if (attributes) attributes(*request);
    return socket->exchange(ByteView(socket->buffer_->data(), request->nlmsg_len), on_message);
}

std::expected<void, int> Socket::exchange(ByteView messages, const OnMessage& on_message) {
    if (mnl_socket_sendto(socket_.get(), messages.data(), messages.size()) < 0) return std::unexpected(errno);
    bool interrupted = false;
    for (bool done = false; !done;) {
        const auto progress = run_once(on_message);
        if (!progress) return std::unexpected(progress.error());
        interrupted |= progress->interrupted;
        done = progress->done;
    }
    if (interrupted) return std::unexpected(EINTR);
    return {};
}

}  // namespace savi::netlink
