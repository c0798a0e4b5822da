// Serves the metrics by HTTP, from a thread of its own.
#pragma once

#include "api/service.hpp"
#include "util/post.hpp"

namespace savi::metrics {

class Exporter {
public:
    static Result<std::unique_ptr<Exporter>> listen(const Endpoint& endpoint, const Service& service,
                                                    Post post);

    Exporter() = default;
    Exporter(const Exporter&) = delete;
    Exporter& operator=(const Exporter&) = delete;
    virtual ~Exporter() = default;
};

}  // namespace savi::metrics
