// Keeps count of the room that the changes of one plan take, in the table and on each port.
#pragma once

#include "core/engine.hpp"

namespace savi {

class Room {
public:
    explicit Room(const Engine& engine) : engine_(engine) {}

    /// Takes room for one more binding, or says which limit is reached. Only manual bindings count against a
    /// manual one, so a guest that fills its port cannot lock the operator out.
    Result<> take(const Port& port, const BindingKey& key, std::uint32_t max_bindings,
                  std::size_t taken_earlier = 0);
    Result<> take_for_absent_port();
    /// For a binding that the plan deletes.
    void give_back(const Binding& binding);
    /// For bindings that the table does not show, as in the earlier batches of a dry run.
    void assume_taken(std::size_t count) { in_table_.taken += count; }

private:
    struct Use {
        std::size_t taken = 0;
        std::size_t given_back = 0;

        [[nodiscard]] bool fits_one_more(std::size_t held, std::size_t limit) const {
            return held + taken < limit + given_back;
        }
    };

    Result<> take_in_table(std::size_t held);

    const Engine& engine_;
    Use in_table_;
    std::map<std::pair<IfIndex, Family>, Use> on_port_;
};

}  // namespace savi
