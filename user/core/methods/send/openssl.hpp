// Ownership of OpenSSL's objects, for this folder alone.
#pragma once

#include <openssl/bio.h>
#include <openssl/err.h>

#include <memory>
#include <string_view>

namespace savi::send {

template <auto release>
struct Releaser {
    template <class T>
    void operator()(T* object) const {
        release(object);
    }
};

template <class T, auto release>
using Owned = std::unique_ptr<T, Releaser<release>>;

inline Owned<BIO, BIO_free> reader_of(std::string_view text) {
    return Owned<BIO, BIO_free>(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
}

/// Keeps OpenSSL from asking the terminal for a pass phrase.
inline int no_pass_phrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) {
    return -1;
}

}  // namespace savi::send
