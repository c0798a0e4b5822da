// How other threads reach the model.
#pragma once

#include <functional>

namespace savi {

/// Queues a task for the thread that owns the model. Any thread may call it.
using Post = std::function<void(std::function<void()>)>;

}  // namespace savi
