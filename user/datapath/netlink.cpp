#include "datapath/netlink.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>

#include "net/file_descriptor.hpp"

namespace savi::netlink {

ByteView payload_of(const nlmsghdr& message) {
    return {static_cast<const std::uint8_t*>(mnl_nlmsg_get_payload(&message)),
            mnl_nlmsg_get_payload_len(&message)};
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

Result<Socket> Socket::open(unsigned groups) {
    Socket result;
    mnl_socket* socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | (groups != 0 ? SOCK_NONBLOCK : 0));
    if (socket != nullptr) result.socket_ = {socket, mnl_socket_close};
    if (socket == nullptr || mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID) != 0)
        return Failure("cannot open a netlink socket: " + error_text());
    result.buffer_.resize(65536);
    const int queue_bytes = 1 << 20;  // a smaller queue only means more resynchronising
    if (groups != 0) setsockopt(result.fd(), SOL_SOCKET, SO_RCVBUFFORCE, &queue_bytes, sizeof(queue_bytes));
    return result;
}

int Socket::run_once(const OnMessage& on_message) {
    const auto size = mnl_socket_recvfrom(socket_.get(), buffer_.data(), buffer_.size());
    if (size < 0) return MNL_CB_ERROR;
    const auto call = [](const nlmsghdr* message, void* handler) {
        (**static_cast<const OnMessage**>(handler))(*message);
        return MNL_CB_OK;
    };
    const OnMessage* handler = &on_message;
    return mnl_cb_run(buffer_.data(), static_cast<std::size_t>(size), 0, 0, call,
                      static_cast<void*>(&handler));
}

bool Socket::receive(const OnMessage& on_message) {
    return run_once(on_message) != MNL_CB_ERROR;
}

std::expected<void, int> Socket::ask(std::uint16_t type, std::uint16_t flags, ByteView header,
                                     std::uint32_t link_filter, const OnMessage& on_message) {
    auto socket = open(0);
    if (!socket) return std::unexpected(errno);
    nlmsghdr* request = mnl_nlmsg_put_header(socket->buffer_.data());
    request->nlmsg_type = type;
    request->nlmsg_flags = NLM_F_REQUEST | flags;
    std::memcpy(mnl_nlmsg_put_extra_header(request, header.size()), header.data(), header.size());
    if (link_filter != 0) mnl_attr_put_u32(request, IFLA_EXT_MASK, link_filter);
    if (mnl_socket_sendto(socket->socket_.get(), request, request->nlmsg_len) < 0)
        return std::unexpected(errno);

    int status = MNL_CB_OK;
    while (status == MNL_CB_OK) status = socket->run_once(on_message);
    if (status == MNL_CB_ERROR) return std::unexpected(errno);
    return {};
}

}  // namespace savi::netlink
