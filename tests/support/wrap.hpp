// Diverts calls of a function to a test's own, at link time.
#pragma once

// Defines what the linker calls in place of the symbol, and declares the original as real_NAME.
// tests/CMakeLists.txt finds the symbols by these two macros.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define WRAP_AS(symbol, name, result, ...)                      \
    result real_##name(__VA_ARGS__) __asm__("__real_" #symbol); \
    result wrap_##name(__VA_ARGS__) __asm__("__wrap_" #symbol); \
    result wrap_##name(__VA_ARGS__)
#define WRAP(symbol, result, ...) WRAP_AS(symbol, symbol, result, __VA_ARGS__)
// NOLINTEND(bugprone-macro-parentheses)
