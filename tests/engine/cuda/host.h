// Just enough of CUDA to run the kernels on the host, one thread after another.

#include <math.h>

#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__

static struct { unsigned x; } blockIdx, blockDim, threadIdx, gridDim;

// Such as "i8" for a value and "*f4" for a pointer; "s" is a struct.
template <class T> std::string code_of() {
    using Value = std::remove_pointer_t<T>;
    const char* kind = std::is_floating_point_v<Value> ? "f" : std::is_integral_v<Value> ? "i" : "s";
    return std::string(std::is_pointer_v<T> ? "*" : "") + kind + std::to_string(sizeof(Value));
}

template <class... T> const char* codes_of(void (*)(T...)) {
    static const std::string codes = ((code_of<T>() + " ") + ...);
    return codes.c_str();
}

template <class... T, std::size_t... I>
void call(void (*kernel)(T...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<T*>(arguments[I])...);
}

// Backwards, so that a kernel which relies on the order of threads fails.
template <class... T> void run(void (*kernel)(T...), unsigned grid, unsigned block, void** arguments) {
    gridDim.x = grid;
    blockDim.x = block;
    for (blockIdx.x = grid; blockIdx.x--;)
        for (threadIdx.x = block; threadIdx.x--;)
            call(kernel, arguments, std::index_sequence_for<T...>());
}

#define EXPORT(name)                                                          \
    extern "C" const char* codes_##name() { return codes_of(name); }          \
    extern "C" void run_##name(unsigned grid, unsigned block, void** arguments) { \
        run(name, grid, block, arguments);                                    \
    }
