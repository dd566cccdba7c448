// What comes before and after cuFFT, on a batch of consecutive bins from `first_bin` on.
//
// `planes` is (x, bin, coil, y, z) with the origin at index 0, as cuFFT wants it. The shifts
// of the centred transform are folded into the indices, and its scale into the coil products.

struct Batch {
    Index nx, bins, coils, ny, nz, plane;

    INLINE Batch(const Index* shape)
        : nx(shape[0]), bins(shape[1]), coils(shape[2]), ny(shape[3]), nz(shape[4]),
          plane(ny * nz) {}

    // Where the first coil of a centred location lies; each further coil is `plane` later.
    INLINE Index at(Index x, Index bin, Index location) const {
        const Index y = location / nz - ny / 2, z = location % nz - nz / 2;
        return (x * bins + bin) * coils * plane + (y < 0 ? y + ny : y) * nz + (z < 0 ? z + nz : z);
    }

    INLINE float scale() const { return 1 / sqrtf((float)plane); }
};

// The number of ascending `keys` that are less than `key`.
INLINE Index rank_of(Index key, const Index* keys, Index count) {
    Index low = 0, high = count;
    while (low < high) {
        const Index middle = (low + high) / 2;
        if (keys[middle] < key) low = middle + 1;
        else high = middle;
    }
    return low;
}

// The (x, entry, coil) values of a batch. They are found here so that the host need not ask.
struct Entries {
    struct Item {
        Index entry, in_values, in_planes;
    };

    Batch batch;
    const Index* keys;
    Index total, first_key, first, count;

    INLINE Entries(const Index* shape, Index first_bin, const Index* keys, Index total)
        : batch(shape), keys(keys), total(total), first_key(first_bin * batch.plane),
          first(rank_of(first_key, keys, total)),
          count(rank_of(first_key + batch.bins * batch.plane, keys, total) - first) {}

    INLINE Index size() const { return batch.nx * count * batch.coils; }

    INLINE Item operator[](Index i) const {
        const Index coil = i % batch.coils, row = i / batch.coils;
        const Index x = row / count, entry = first + row % count, key = keys[entry] - first_key;
        return {entry, (x * total + entry) * batch.coils + coil,
                batch.at(x, key / batch.plane, key % batch.plane) + coil * batch.plane};
    }
};

// planes = S image.
KERNEL split_coils(Complex* planes, const Index* shape, Index first_bin, const Complex* image,
                   const Complex* maps) {
    const Batch batch(shape);
    const Index volume = batch.nx * batch.plane;
    FOR_EACH(i, batch.bins * volume) {
        const Index voxel = i % volume;
        const Index at = batch.at(voxel / batch.plane, i / volume, voxel % batch.plane);
        const Complex value = batch.scale() * image[first_bin * volume + i];
        for (Index coil = 0; coil < batch.coils; ++coil)
            planes[at + coil * batch.plane] = value * maps[voxel * batch.coils + coil];
    }
}

// image = S^H planes.
KERNEL combine_coils(const Complex* planes, const Index* shape, Index first_bin, Complex* image,
                     const Complex* maps) {
    const Batch batch(shape);
    const Index volume = batch.nx * batch.plane;
    FOR_EACH(i, batch.bins * volume) {
        const Index voxel = i % volume;
        const Index at = batch.at(voxel / batch.plane, i / volume, voxel % batch.plane);
        Complex sum = {0, 0};
        for (Index coil = 0; coil < batch.coils; ++coil)
            sum += planes[at + coil * batch.plane] * conjugate(maps[voxel * batch.coils + coil]);
        image[first_bin * volume + i] = batch.scale() * sum;
    }
}

// See Encoding.ascend; `planes` holds F S image.
KERNEL ascend_data(const Complex* planes, const Index* shape, Index first_bin, const Index* keys,
                   Index total, const float* totals, const Complex* means, Complex* dual,
                   float step, float relaxation) {
    const Entries entries(shape, first_bin, keys, total);
    FOR_EACH(i, entries.size()) {
        const Entries::Item item = entries[i];
        const float damping = 1 / (1 + step / (2 * totals[item.entry]));
        const Complex old = dual[item.in_values];
        const Complex misfit = planes[item.in_planes] - means[item.in_values];
        dual[item.in_values] = old + relaxation * (damping * (old + step * misfit) - old);
    }
}

// Writes the values of the batch's entries to their locations.
KERNEL scatter_entries(Complex* planes, const Index* shape, Index first_bin, const Index* keys,
                       Index total, const Complex* values) {
    const Entries entries(shape, first_bin, keys, total);
    FOR_EACH(i, entries.size()) {
        const Entries::Item item = entries[i];
        planes[item.in_planes] = values[item.in_values];
    }
}

// The batch's columns of Encoding.residuals; `planes` holds F S image.
KERNEL sum_residuals(const Complex* planes, const Index* shape, Index first_bin,
                     const Complex* data, const Index* locations, Index readouts, float length,
                     float* residuals, Index bin_count) {
    const Batch batch(shape);
    const Index per_x = batch.bins * batch.coils * batch.plane;
    FOR_EACH(i, readouts * batch.bins) {
        const Index readout = i / batch.bins, bin = i % batch.bins;
        const Complex* predicted = planes + batch.at(0, bin, locations[readout]);
        float sum = 0;
        for (Index x = 0; x < batch.nx; ++x) {
            const Complex* measured = data + (x * readouts + readout) * batch.coils;
            for (Index coil = 0; coil < batch.coils; ++coil)
                sum += energy(predicted[x * per_x + coil * batch.plane] - measured[coil]);
        }
        residuals[readout * bin_count + first_bin + bin] = sum / length;
    }
}
