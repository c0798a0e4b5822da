// Counts one plan's new bindings against the table's capacity and each port's max_bindings.
#pragma once

#include "core/model.hpp"

namespace savi {

class Quota {
public:
    explicit Quota(const Model& model) : model_(model) {}

    /// Reserves one binding, or names the limit that is reached. A manual binding is counted only against
    /// manual ones, so a guest that fills its port cannot lock the operator out.
    Result<> take(const Port& port, const BindingKey& key, std::uint32_t max_bindings,
                  std::size_t taken_earlier = 0);
    Result<> take_for_absent_port();
    /// For a declared NIC that `has` so many addresses. Its first few are those that its port is promised.
    Result<> take_for_guest(std::size_t has);
    /// Releases the quota of a binding that the plan deletes.
    void give_back(const Binding& binding);
    /// Counts bindings that are not in the table, such as those of a dry run's earlier batches.
    void assume_taken(std::size_t count, std::size_t from_promises) {
        in_table_.taken += count;
        taken_from_promises_ += from_promises;
    }
    /// How many have taken room that was kept for their port.
    [[nodiscard]] std::size_t taken_from_promises() const { return taken_from_promises_; }

private:
    struct Use {
        std::size_t taken = 0;
        std::size_t given_back = 0;

        [[nodiscard]] bool fits_one_more(std::size_t held, std::size_t limit) const {
            return held + taken < limit + given_back;
        }
    };

    Result<> take_in_table(std::size_t held);
    std::size_t promised_room();

    const Model& model_;
    Use in_table_;
    std::map<std::pair<Subscriber, Family>, Use> on_port_;
    std::optional<std::size_t> promised_;
    std::map<IfIndex, std::size_t> from_promise_;
    std::size_t taken_from_promises_ = 0;
};

}  // namespace savi
