// values -= U^H U values for an asymmetric echo, on columns `first` to `first + width` of the
// (nx, columns) `values`. U is (m, nx) and `missing` is (m, width).
//
// A thread makes ECHO_ROWS rows of a column, so that every value it loads serves that many.

// missing = U values.
KERNEL find_unmeasured(const Complex* values, Index nx, Index columns, Index first, Index width,
                       const Complex* unmeasured, Index m, Complex* missing) {
    FOR_EACH(i, (m + ECHO_ROWS - 1) / ECHO_ROWS * width) {
        const Index top = i / width * ECHO_ROWS, column = i % width;
        Complex sums[ECHO_ROWS] = {};
        for (Index x = 0; x < nx; ++x) {
            const Complex value = values[x * columns + first + column];
#pragma unroll
            for (int row = 0; row < ECHO_ROWS; ++row)
                if (top + row < m) sums[row] += unmeasured[(top + row) * nx + x] * value;
        }
#pragma unroll
        for (int row = 0; row < ECHO_ROWS; ++row)
            if (top + row < m) missing[(top + row) * width + column] = sums[row];
    }
}

// values -= U^H missing.
KERNEL remove_unmeasured(Complex* values, Index nx, Index columns, Index first, Index width,
                         const Complex* unmeasured, Index m, const Complex* missing) {
    FOR_EACH(i, (nx + ECHO_ROWS - 1) / ECHO_ROWS * width) {
        const Index top = i / width * ECHO_ROWS, column = i % width;
        Complex sums[ECHO_ROWS] = {};
        for (Index k = 0; k < m; ++k) {
            const Complex value = missing[k * width + column];
#pragma unroll
            for (int row = 0; row < ECHO_ROWS; ++row)
                if (top + row < nx) sums[row] += conjugate(unmeasured[k * nx + top + row]) * value;
        }
#pragma unroll
        for (int row = 0; row < ECHO_ROWS; ++row)
            if (top + row < nx) values[(top + row) * columns + first + column] += -1.0f * sums[row];
    }
}
