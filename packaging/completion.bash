# shellcheck shell=bash
# Completion for savictl and savid. It reads their --help, so it knows what the installed version knows.

_savi_interfaces() {
    local path
    for path in /sys/class/net/*; do echo "${path##*/}"; done
}

# Keeps the lines of its input that start with the word, and quotes them, since anyone may have named an interface.
_savi_offer() {
    local choice
    while IFS= read -r choice; do
        if [[ -n $choice && $choice == "$1"* ]]; then COMPREPLY+=("$(printf %q "$choice")"); fi
    done
}

_savi_commands() {
    sed -n '/^Subcommands:/,/^$/s/^  \([a-z][a-z-]*\) .*/\1/p'
}

_savi() {
    local current=$2 previous=$3 command=("$1") help word type
    COMPREPLY=()
    help=$("$1" --help 2>/dev/null) || return 0
    local top=$help
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if _savi_commands <<<"$help" | grep -qxF -- "$word"; then
            command+=("$word")
            help=$("${command[@]}" --help 2>/dev/null)
        fi
    done
    ((${#command[@]} == 1)) || help+=$'\n'$(grep -E '^ +--(socket|json)' <<<"$top")

    # A flag is followed by spaces and its description, and an option by one space and its type.
    if [[ $previous =~ ^--?[a-z0-9-]+$ ]]; then
        type=$(sed -nE "s/^ +([^ ]*,)?$previous(,[^ ]*)? ([^ ]+).*/\3/p" <<<"$help")
    fi
    if [[ -z ${type:-} && $current == -* ]]; then
        _savi_offer "$current" < <(grep -oE '^ +(-[a-z],)?--[a-z0-9-]+' <<<"$help" | grep -o -- '--.*')
    elif [[ ${type:-} == *\|* ]]; then
        _savi_offer "$current" <<<"${type//|/$'\n'}"
    elif [[ ${type:-} =~ ^(FILE|PATH) || $previous == --pin-dir || (-z ${type:-} && $help == *$'\n  file FILE'*) ]]; then
        compopt -o default 2>/dev/null
    elif [[ ($previous =~ ^--(port|bridge|trust)$ && ${type:-} == TEXT*) || "${command[1]:-} $previous" =~ ^port\ (set|show)$ ]]; then
        _savi_offer "$current" < <(_savi_interfaces)
    elif [[ "${command[1]:-} $previous" == "method set" ]]; then
        _savi_offer "$current" < <(printf '%s\n' manual dhcp slaac send)
    elif [[ -z ${type:-} ]]; then
        _savi_offer "$current" < <(_savi_commands <<<"$help")
    fi
    return 0
}

complete -F _savi savictl savid
