//! The processes that `mpirun` started together, or this one alone.

use std::cell::Cell;

use kronreg::{Tensor, Value};

use crate::failure::Failure;
use crate::files::Input;
use crate::output::report::Fields;

/// What Open MPI, MPICH and Slurm set in the processes that they start.
const LAUNCHED: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"];

#[derive(Default)]
pub struct Team {
    rank: usize,
    size: usize,
    summed: Cell<u64>,
    #[cfg(feature = "mpi")]
    universe: Option<mpi::environment::Universe>,
}

impl Team {
    pub fn join() -> Result<Self, Failure> {
        match LAUNCHED.iter().find_map(|name| Some((*name, std::env::var(name).ok()?))) {
            Some(launch) => Self::launched(launch),
            None => Ok(Self::default()),
        }
    }

    #[cfg(feature = "mpi")]
    fn launched(_: (&str, String)) -> Result<Self, Failure> {
        use mpi::traits::Communicator;
        let (universe, granted) = mpi::initialize_with_threading(mpi::Threading::Funneled)
            .ok_or_else(|| Failure::other("MPI did not start"))?;
        if granted == mpi::Threading::Single {
            return Err(Failure::other(
                "this MPI allows no threads; use one with MPI_THREAD_FUNNELED",
            ));
        }
        let rank = universe.world().rank() as usize;
        let size = universe.world().size() as usize;
        Ok(Self { rank, size, summed: Cell::new(0), universe: Some(universe) })
    }

    #[cfg(not(feature = "mpi"))]
    fn launched((name, value): (&str, String)) -> Result<Self, Failure> {
        if name.ends_with("SIZE") && value != "1" {
            return Err(Failure::bad_input(format_args!(
                "started as one of {value} MPI processes, but built without MPI; see `make mpi`, or unset {name}"
            )));
        }
        Ok(Self::default())
    }

    /// Only the first process writes the result and the report.
    pub fn is_first(&self) -> bool {
        self.rank == 0
    }

    fn sum(&self, numbers: &mut [f64]) {
        self.summed.set(self.summed.get() + size_of_val(numbers) as u64);
        #[cfg(feature = "mpi")]
        if let Some(universe) = &self.universe {
            use mpi::traits::CommunicatorCollectives;
            for part in numbers.chunks_mut(1 << 17) {
                let sum = mpi::collective::SystemOperation::sum();
                universe.world().all_reduce_into(&part.to_vec()[..], part, sum);
            }
        }
    }

    /// Goes on only if every process can.
    pub fn agree<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        let mut failures = [f64::from(result.is_err())];
        self.sum(&mut failures);
        match result {
            Ok(_) if failures[0] > 0.0 => {
                Err(Failure::bad_input("another process could not open its files"))
            }
            result => result,
        }
    }

    /// This process's slab of the data. A flat array is cut only at multiples of `slice`.
    pub fn share<'a>(&'a self, data: &'a Input, slice: usize) -> kronreg::Result<Tensor<'a>> {
        let Some((axis, length)) = data.slowest().filter(|_| self.size > 1) else {
            return Ok(data.tensor());
        };
        let unit = if axis == 0 && length.is_multiple_of(slice) { slice } else { 1 };
        let [first, end] =
            [self.rank, self.rank + 1].map(|rank| length / unit * rank / self.size * unit);
        let slab = data.slab(first..end).expect("the array is dense");
        slab.into_slab(axis, first, length, |numbers| {
            self.sum(numbers);
            Ok(())
        })
    }

    pub fn fields(&self) -> Fields {
        let fields = [
            ("processes", Value::Count(self.size as u64)),
            ("bytes_summed", Value::Count(self.summed.get())),
        ];
        fields.into_iter().filter(|_| self.size > 1).collect()
    }
}
