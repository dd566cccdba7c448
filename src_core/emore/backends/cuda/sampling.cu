// From (readout, bin) weights to a Sampling and its values. A key is bin * plane + location,
// and the readouts of a location are `visits[location]` to `visits[location + 1]`.

// Per key, the readouts with at least the weight `least`.
KERNEL count_members(const float* weights, const Index* visits, Index bins, Index plane,
                     float least, Index* counts) {
    FOR_EACH(key, bins * plane) {
        const Index bin = key / plane, location = key % plane;
        Index count = 0;
        for (Index readout = visits[location]; readout < visits[location + 1]; ++readout)
            count += weights[readout * bins + bin] >= least;
        counts[key] = count;
    }
}

// Fills a Sampling whose `starts[0]` is 0, from the running sums of members and of entries.
KERNEL list_members(const float* weights, const Index* visits, Index bins, Index plane,
                    float least, const Index* member_ends, const Index* entry_ends, Index* keys,
                    float* totals, Index* starts, Index* members, float* shares) {
    FOR_EACH(key, bins * plane) {
        const Index start = key ? member_ends[key - 1] : 0, end = member_ends[key];
        if (start == end) continue;
        const Index bin = key / plane, entry = entry_ends[key] - 1;
        double sum = 0;
        for (Index readout = visits[key % plane], member = start; member < end; ++readout) {
            const float weight = weights[readout * bins + bin];
            if (weight >= least) {
                members[member] = readout;
                shares[member++] = weight;
                sum += weight;
            }
        }
        for (Index member = start; member < end; ++member) shares[member] /= (float)sum;
        keys[entry] = key;
        totals[entry] = (float)sum;
        starts[entry + 1] = end;
    }
}

// See Encoding.collapse.
KERNEL collapse(const Complex* data, Index readouts, const Index* starts, const Index* members,
                const float* shares, Complex* means, Index nx, Index entries, Index coils) {
    FOR_EACH(i, nx * entries * coils) {
        const Index coil = i % coils, entry = i / coils % entries, x = i / coils / entries;
        Complex sum = {0, 0};
        for (Index member = starts[entry]; member < starts[entry + 1]; ++member)
            sum += shares[member] * data[(x * readouts + members[member]) * coils + coil];
        means[i] = sum;
    }
}

// See Encoding.gather.
KERNEL gather(const Complex* values, Index old_entries, const Index* positions, Complex* gathered,
              Index nx, Index entries, Index coils) {
    FOR_EACH(i, nx * entries * coils) {
        const Index position = positions[i / coils % entries], x = i / coils / entries;
        gathered[i] = position < 0 ? Complex{0, 0}
                                   : values[(x * old_entries + position) * coils + i % coils];
    }
}
