//! The thresholds of Tucker decomposition, for `tucker/plan.rs` and the schedule of passes.

thresholds! {
    /// For finding bases and ranks.
    BasisTuning {
        /// A tensor of fewer entries takes milliseconds by exact means, so its ranks and its HOSVD are not guessed.
        large_tensor: f64 = 1e7,
        /// A sample has at least this many fibres, so that its leading singular vectors are near the tensor's.
        fewest_fibres: usize = 128,
        /// For the same reason, it has this many more for each unit of rank.
        fibres_per_rank: usize = 16,
        /// Gathering is slower than a pass, so a mode is sampled only if it has this many times the fewest fibres.
        fibres_per_sampled_fibre: f64 = 8.0,
        /// The sample for a start is this fraction of the fibres, which costs almost nothing beside a pass.
        start_fraction: f64 = 1.0 / 256.0,
        /// That for the HOSVD is larger, since a better guess saves two passes.
        hosvd_fraction: f64 = 1.0 / 32.0,
        /// A larger tensor than this needs no larger sample, since the ranks do not grow with it.
        largest_sampled_tensor: f64 = 1e8,
        /// Where the rank is not known, the sample is this fraction of the fibres.
        unknown_rank_fraction: f64 = 1.0 / 128.0,
        /// It has at least this many, which allow a rank of about 100.
        fewest_fibres_for_unknown_rank: usize = 1024,
        /// It has at most this many, beyond which the range finder takes longer than the pass.
        most_fibres_for_unknown_rank: usize = 4096,
        /// The range finder adds this many vectors at a time, which our kernels multiply at full speed.
        block: usize = 16,
        /// It stops at this fraction of the mode's length, beyond which it saves little over the Gram matrix.
        widest_fraction: f64 = 0.5,
        /// It also stops at one vector for so many fibres, beyond which it fits the sample alone.
        fibres_per_vector: usize = 6,
        /// No further mode is sampled once the projection is this fraction of the tensor, and so is cheap to decompose.
        small_projection: f64 = 0.05,
        /// The eigenvectors of a Gram matrix up to this size take at most a few seconds.
        largest_gram: usize = 2048,
        /// One of up to this many times the rank is taken at any size, since iterating would cost as much.
        gram_size_per_rank: usize = 8,
        /// In operations of the Gram matrix, for each entry: reading the tensor to form it.
        gram_read_cost: f64 = 60.0,
        /// In the same units: the products of subspace iteration, for each vector.
        vector_cost: f64 = 8.0,
        /// In the same units: gathering its sample, for each index of the mode.
        sample_cost: f64 = 1.0 / 16.0,
        /// In the same units: writing and reading one entry of the projected tensor.
        projected_entry_cost: f64 = 200.0,
    }

    /// For the modes that a pass contracts.
    SweepTuning {
        /// A pass contracts modes until it leaves this fraction of what it reads, so that the updates cost less than it.
        largest_fraction_left: f64 = 0.25,
        /// It leaves at most this many numbers (256 MB), which bounds the memory, and what processes exchange.
        most_entries_left: f64 = 33_554_432.0,
        /// If it leaves at most this fraction, the updates are cheap enough to repeat.
        small_fraction_left: f64 = 0.05,
        /// A sketch's pass contracts one mode alone if that leaves this fraction. A block that is long in one mode
        /// is short in the next, so its product with a wide basis there would be larger than itself.
        fraction_left_by_one_mode: f64 = 0.16,
        /// Reading an entry, which bounds the speed of a pass of low rank.
        read_cost: usize = 4,
        /// All the updates' work on one entry that a pass leaves.
        update_cost: f64 = 100.0,
        /// Gathering an entry takes as long as reading this many in a pass.
        gather_cost: f64 = 40.0,
    }

    /// For the choice between filling the gaps and listing the observed cells.
    GapTuning {
        /// A list of up to this many cells takes milliseconds for a sweep, and needs far fewer sweeps than filling.
        short_list: f64 = 1e5,
        /// A list of up to this many (1 GB) is taken where filling would be slow and can have no momentum.
        affordable_list: f64 = 5e6,
        /// Above this fraction of gaps, filling takes too many sweeps, and the list is no larger than the tensor.
        mostly_missing: f64 = 0.8,
        /// Each filling shrinks the error in scattered gaps by about their fraction. Above this one, momentum pays.
        many_gaps: f64 = 0.05,
        /// Filling converges as slowly as a slice is light, so each needs this fraction of the heaviest weight.
        light_slice: f64 = 0.1,
        /// A region can hold the sweeps in a local minimum once some slice lacks this fraction of its axis's mean weight.
        region_shortfall: f64 = 0.05,
    }
}
