// A manager's HTTP API on its Unix socket, over libcurl.
#pragma once

#include <thread>

#include "api/protocol/documents.hpp"
#include "util/file_descriptor.hpp"

namespace savi::agent {

/// Null for status 404. It gives up after the timeout, or 64 MiB.
Result<Document> http_get(const std::string& socket, const std::string& target,
                          std::chrono::seconds timeout = std::chrono::seconds(5));

/// Follows an endless answer on a thread, and connects again when that ends. What it says is not read: it
/// only means that something has changed.
class EventFeed {
public:
    EventFeed(std::string socket, std::string target);
    [[nodiscard]] int fd() const { return changed_.get(); }

private:
    FileDescriptor changed_;
    std::jthread thread_;
};

}  // namespace savi::agent
