// The image's and the total variation's halves of a solver step: one pass each, for all axes.
// `shape` is (respiratory, cardiac, x, y, z). TV_UNIT is defined by the compiler's options.

const int AXES = 5, CARDIAC_AXIS = 1;

struct alignas(4) Dual {
    short re, im;
};

INLINE Complex widened(Dual dual) { return {(float)dual.re, (float)dual.im}; }

INLINE Index voxel_count(const Index* shape) {
    return shape[0] * shape[1] * shape[2] * shape[3] * shape[4];
}

// See Regulariser.descend.
KERNEL descend(Complex* image, Complex* work, const Dual* dual, const Index* shape,
               float lambda_r, float lambda_c, float lambda_x, float lambda_y, float lambda_z,
               float step, float relaxation) {
    const float penalties[AXES] = {lambda_r, lambda_c, lambda_x, lambda_y, lambda_z};
    const Index voxels = voxel_count(shape);
    FOR_EACH(i, voxels) {
        Complex gradient = work[i];
        Index stride = 1, rest = i;
#pragma unroll
        for (int axis = AXES - 1; axis >= 0; --axis) {
            const Index size = shape[axis];
            // The dual is zero at the end of an open axis, so every axis may wrap around.
            const Index behind = rest % size ? i - stride : i + (size - 1) * stride;
            const Dual* along = dual + axis * voxels;
            gradient += (penalties[axis] / TV_UNIT) * (widened(along[behind]) - widened(along[i]));
            rest /= size;
            stride *= size;
        }
        const Complex value = image[i];
        work[i] = value - (2 * step) * gradient;
        image[i] = value - (relaxation * step) * gradient;
    }
}

// See TotalVariation.ascend.
KERNEL ascend_tv(const Complex* image, Dual* dual, const Index* shape,
                 float gain_r, float gain_c, float gain_x, float gain_y, float gain_z,
                 float relaxation) {
    const float gains[AXES] = {gain_r, gain_c, gain_x, gain_y, gain_z};
    const Index voxels = voxel_count(shape);
    FOR_EACH(i, voxels) {
        const Complex value = image[i];
        Index stride = 1, rest = i;
#pragma unroll
        for (int axis = AXES - 1; axis >= 0; --axis) {
            const Index size = shape[axis];
            const Index past_end = axis == CARDIAC_AXIS ? i - (size - 1) * stride : i;
            const Index ahead = rest % size + 1 < size ? i + stride : past_end;
            const Complex old = widened(dual[axis * voxels + i]);
            const Complex target = old + (gains[axis] * TV_UNIT) * (image[ahead] - value);
            const float scale = TV_UNIT / fmaxf(sqrtf(energy(target)), TV_UNIT);
            const Complex next = old + relaxation * (scale * target - old);
            dual[axis * voxels + i] = Dual{(short)rintf(next.re), (short)rintf(next.im)};
            rest /= size;
            stride *= size;
        }
    }
}

// `sums` (2, parts): partial sums of |image - previous|^2 and of |previous|^2.
KERNEL sum_change(const Complex* previous, const Complex* image, Index voxels, double* sums,
                  Index parts) {
    FOR_EACH(part, parts) {
        double change = 0, size = 0;
        for (Index i = part; i < voxels; i += parts) {
            change += energy(image[i] - previous[i]);
            size += energy(previous[i]);
        }
        sums[part] = change;
        sums[parts + part] = size;
    }
}
