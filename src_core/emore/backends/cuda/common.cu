// Put in front of the other files. No kernel uses shared memory or atomics: results repeat
// exactly, and the tests can run the same source on the host, one thread after another.

typedef long long Index;

#define KERNEL extern "C" __global__ void
#define INLINE __device__ inline

// Shares 0 <= i < count among the threads, however many were launched.
#define FOR_EACH(i, count)                                                          \
    for (Index i = (Index)blockIdx.x * blockDim.x + threadIdx.x, i##_end = (count); \
         i < i##_end; i += (Index)gridDim.x * blockDim.x)

struct alignas(8) Complex {
    float re, im;
};

INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
INLINE Complex operator*(float a, Complex b) { return {a * b.re, a * b.im}; }
INLINE Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
INLINE void operator+=(Complex& a, Complex b) { a = a + b; }
INLINE Complex conjugate(Complex a) { return {a.re, -a.im}; }
INLINE float energy(Complex a) { return a.re * a.re + a.im * a.im; }
