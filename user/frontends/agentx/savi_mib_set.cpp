// SET on SAVI-MIB. The checks come in the order of RFC 3416 section 4.2.5, and rows follow RFC 2579.
#include <algorithm>

#include "frontends/agentx/savi_mib.hpp"

namespace savi::mib {
namespace {

template <class T = void>
using Checked = std::expected<T, SetError>;
using Refused = std::unexpected<SetError>;

enum class RowAction : std::uint8_t {
    active = 1,
    not_in_service,
    not_ready,
    create_and_go,
    create_and_wait,
    destroy
};
constexpr std::int32_t last_state = 13;

Checked<std::int32_t> integer_in(const Value& value, std::int32_t least, std::int32_t most) {
    const auto* integer = std::get_if<Integer>(&value);
    if (integer == nullptr) return Refused(SetError::wrong_type);
    if (*integer < Integer{least} || *integer > Integer{most}) return Refused(SetError::wrong_value);
    return std::to_underlying(*integer);
}

/// What one SET asks of one row of the binding table.
struct RowEdit {
    std::size_t position = 0;  ///< of the status if that is set, and otherwise of the first column
    std::optional<MacAddress> mac;
    std::optional<State> state;
    std::optional<Integer> lifetime;
    std::optional<WallTime> created;
    std::optional<RowAction> action;

    Checked<> take(BindingColumn column, const Value& value) {
        if (column == BindingColumn::mac || column == BindingColumn::creation_time)
            return take_octets(column, value);
        const auto number = column == BindingColumn::lifetime ? integer_in(value, 0, INT32_MAX)
                            : column == BindingColumn::state  ? integer_in(value, 1, last_state)
                                                              : integer_in(value, 1, 6);
        if (!number) return Refused(number.error());
        if (column == BindingColumn::lifetime) lifetime = Integer{*number};
        if (column == BindingColumn::state) state = static_cast<State>(*number);
        if (column == BindingColumn::row_status) action = static_cast<RowAction>(*number);
        if (action == RowAction::not_ready) return Refused(SetError::wrong_value);
        return {};
    }

    Checked<> take_octets(BindingColumn column, const Value& value) {
        const auto* bytes = std::get_if<Bytes>(&value);
        if (bytes == nullptr) return Refused(SetError::wrong_type);
        if (column == BindingColumn::mac) {
            if (bytes->size() != 6) return Refused(SetError::wrong_length);
            mac = MacAddress::from(*bytes);
            return {};
        }
        if (bytes->size() != 8 && bytes->size() != 11) return Refused(SetError::wrong_length);
        created = parse_date_and_time(*bytes);
        if (!created) return Refused(SetError::wrong_value);
        return {};
    }

    /// The state of a manual row is another view of its status.
    [[nodiscard]] Checked<RowStatus> next_status(RowStatus present) const {
        std::optional<bool> active;
        if (action) active = action == RowAction::active || action == RowAction::create_and_go;
        if (state) {
            const bool bound = state == State::bound;
            if ((!bound && state != State::no_bind) || active.value_or(bound) != bound)
                return Refused(SetError::inconsistent_value);
            active = bound;
        }
        if (present == RowStatus::not_ready && !mac) {
            if (active && action != RowAction::create_and_wait) return Refused(SetError::inconsistent_value);
            return RowStatus::not_ready;
        }
        return active.value_or(present == RowStatus::active) ? RowStatus::active : RowStatus::not_in_service;
    }

    [[nodiscard]] Checked<Change> to_change(const BindingKey& key, const Binding* present, Time now) const {
        if (action == RowAction::destroy) return DeleteBinding{key, Source::snmp};
        const bool creates = action == RowAction::create_and_go || action == RowAction::create_and_wait;
        if (present == nullptr && !action) return Refused(SetError::inconsistent_name);
        if (creates != (present == nullptr)) return Refused(SetError::inconsistent_value);

        Binding row = present != nullptr ? *present : Binding{};
        const auto status = next_status(creates ? RowStatus::not_ready : row.service);
        if (!status) return Refused(status.error());
        row.key = key;
        row.source = Source::snmp;
        row.service = *status;
        if (creates) row.created = now;
        if (created) row.created = now + (*created - to_wall_time(now));
        if (mac) row.macs = mac->is_zero() ? std::vector<MacAddress>() : std::vector{*mac};
        if (lifetime)
            row.expires =
                lifetime == infinite_interval ? never : now + Centiseconds(std::to_underlying(*lifetime));
        return PutBinding{row};
    }
};

std::optional<BindingKey> parse_binding_index(OidView index) {
    const auto family = index.size() > 4 ? family_of(index[0]) : std::nullopt;
    if (!family || index[1] < 1 || index[1] > 4 || index[2] < 1 || index[2] > INT32_MAX) return std::nullopt;
    const IpAddress address(*family, Bytes(index.begin() + 4, index.end()));
    const BindingKey key{Prefix(address), static_cast<Method>(index[1]), {}, IfIndex{index[2]}};
    // This also refuses a wrong length, and a number that is no octet.
    if (!address.is_assignable() || !std::ranges::equal(binding_index(key), index)) return std::nullopt;
    return key;
}

class SetRequest {
public:
    explicit SetRequest(const Service& service) : service_(service) {}

    Checked<> take(const Variable& variable, std::size_t position) {
        position_ = position;
        for (const auto table : {SaviTable::system, SaviTable::port, SaviTable::binding}) {
            const auto entry = entry_of(table);
            if (variable.name.size() <= entry.size() || !starts_with(variable.name, entry)) continue;
            const auto column = variable.name[entry.size()];
            const auto index = OidView(variable.name).subspan(entry.size() + 1);
            if (table == SaviTable::system && column >= 4 && column <= 5)
                return take_system(static_cast<SystemColumn>(column), index, variable.value);
            if (table == SaviTable::port && column >= first_port_column && column <= 8)
                return take_port(port_columns.at(column - first_port_column), index, variable.value);
            if (table == SaviTable::binding && column >= 5 && column <= 9)
                return take_binding(static_cast<BindingColumn>(column), index, variable.value);
        }
        return Refused(SetError::not_writable);
    }

    std::expected<Plan, SetFailure> plan(Time now) {
        for (auto& [index, edit] : ports_) {
            keep_other_attributes(edit.first, service_.model().ports().all().at(index));
            add(std::move(edit.first), edit.second);
        }
        for (const auto& [key, edit] : rows_) {
            auto change = edit.to_change(key, service_.model().table().find(key), now);
            if (!change) return std::unexpected(SetFailure{change.error(), edit.position});
            add(*std::move(change), edit.position);
        }
        auto plan = make_plan(changes_, service_.settings(), service_.model(), now);
        if (plan) return *std::move(plan);
        const bool over_quota = plan.error().kind == Rejection::Kind::over_quota;
        return std::unexpected(
            SetFailure{over_quota ? SetError::resource_unavailable : SetError::inconsistent_value,
                       positions_.at(plan.error().index)});
    }

private:
    void add(Change change, std::size_t position) {
        changes_.push_back(std::move(change));
        positions_.push_back(position);
    }

    Checked<> take_system(SystemColumn column, OidView index, const Value& value) {
        const auto number = integer_in(value, 1, column == SystemColumn::enable ? 2 : 255);
        if (!number) return Refused(number.error());
        const auto family = index.size() == 2 ? family_of(index[0]) : std::nullopt;
        if (!family || index[1] < 1 || index[1] > 4 ||
            !has_system_row(*family, static_cast<Method>(index[1])))
            return Refused(SetError::no_creation);
        SetMethod change{*family, static_cast<Method>(index[1]), {}};
        if (column == SystemColumn::enable)
            change.values.enabled = Integer{*number} == enable;
        else
            change.values.rank = static_cast<std::uint8_t>(*number);
        add(change, position_);
        return {};
    }

    static Checked<SettingValue> port_value(PortSetting setting, const Value& value) {
        if (setting != PortSetting::max_bindings) {
            const auto number = integer_in(value, 1, 2);
            if (!number) return Refused(number.error());
            return to_value(Integer{*number} == enable);
        }
        const auto* limit = std::get_if<Unsigned32>(&value);
        if (limit == nullptr) return Refused(SetError::wrong_type);
        if (*limit > Unsigned32{info_of(setting).most}) return Refused(SetError::wrong_value);
        return SettingValue{std::to_underlying(*limit)};
    }

    [[nodiscard]] const Port* guarded(IfIndex index) const {
        const Port* port = service_.model().ports().find(index);
        return port != nullptr && port->has_anchors() ? port : nullptr;
    }

    Checked<> take_port(PortSetting setting, OidView index, const Value& value) {
        const auto parsed = port_value(setting, value);
        if (!parsed) return Refused(parsed.error());
        const auto family = index.size() == 2 ? family_of(index[0]) : std::nullopt;
        const Port* port = family ? guarded(IfIndex{index[1]}) : nullptr;
        if (port == nullptr) return Refused(SetError::no_creation);
        // What is set for its guest would go on counting.
        if (const auto present = service_.settings().resolve(*port);
            present.origin(setting, *family) == Origin::guest && present.value(setting, *family) != *parsed)
            return Refused(SetError::inconsistent_value);
        auto& [change, position] =
            ports_.try_emplace(port->index, SetPort{port->name, {}}, position_).first->second;
        change.values.set(setting, family, *parsed);
        if (setting != PortSetting::max_bindings && *parsed == SettingValue::on) position = position_;
        return {};
    }

    /// Elsewhere these follow the trust setting. A SET changes only the objects that it names.
    void keep_other_attributes(SetPort& change, const Port& port) const {
        const auto present = service_.settings().resolve(port);
        for (const auto family : families) {
            const auto trust = change.values.get(PortSetting::trust, family);
            if (!trust || trust == present.value(PortSetting::trust, family)) continue;
            for (const auto setting : excluded_by_trust)
                if (!change.values.get(setting, family))
                    change.values.set(setting, family, present.value(setting, family));
        }
    }

    Checked<> take_binding(BindingColumn column, OidView index, const Value& value) {
        if (auto syntax = RowEdit().take(column, value); !syntax) return syntax;
        auto key = parse_binding_index(index);
        if (!key) return Refused(SetError::no_creation);
        const Binding* shown = seek_binding(service_.model().table(), index);
        const bool exists = shown != nullptr && std::ranges::equal(binding_index(shown->key), index);
        if (key->method != Method::manual)
            return Refused(exists ? SetError::not_writable : SetError::no_creation);
        const bool destroys = column == BindingColumn::row_status &&
                              value == Value(Integer{std::to_underlying(RowAction::destroy)});
        if (guarded(key->port) == nullptr && !destroys) return Refused(SetError::inconsistent_name);

        // One row stands for the address in all VLANs of the port.
        std::vector<BindingKey> keys{exists ? shown->key : *key};
        if (exists)
            service_.model().table().for_each_after(shown->key, [&](const Binding& row) {
                const bool is_same =
                    std::ranges::equal(binding_index(row.key), index) && row.key.prefix.is_address();
                if (is_same) keys.push_back(row.key);
                return is_same;
            });
        for (const auto& each : keys) {
            const auto [entry, first] = rows_.try_emplace(each);
            if (first || column == BindingColumn::row_status) entry->second.position = position_;
            if (auto taken = entry->second.take(column, value); !taken) return taken;
        }
        return {};
    }

    const Service& service_;
    std::size_t position_ = 0;
    std::map<IfIndex, std::pair<SetPort, std::size_t>> ports_;
    std::map<BindingKey, RowEdit> rows_;
    std::vector<Change> changes_;
    std::vector<std::size_t> positions_;
};

}  // namespace

std::expected<Plan, SetFailure> plan_set(const std::vector<Variable>& variables, const Service& service,
                                         Time now) {
    SetRequest request(service);
    std::map<Oid, const Value*> seen;
    for (std::size_t i = 0; i < variables.size(); ++i) {
        const auto& variable = variables[i];
        if (const auto taken = request.take(variable, i); !taken)
            return std::unexpected(SetFailure{taken.error(), i});
        if (*seen.try_emplace(variable.name, &variable.value).first->second != variable.value)
            return std::unexpected(SetFailure{SetError::inconsistent_value, i});
    }
    return request.plan(now);
}

}  // namespace savi::mib
