// The daemon's state as Prometheus metrics. Dashboards and alerts rely on these names.
#pragma once

#include <prometheus/metric_family.h>

#include "api/service.hpp"

namespace savi::metrics {

std::vector<prometheus::MetricFamily> collect(const Service& service);

}  // namespace savi::metrics
