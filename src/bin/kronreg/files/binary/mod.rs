//! One reader for each binary format.

pub(crate) mod hdf5;
pub(crate) mod mat;
pub(crate) mod mat_hdf5;
pub(crate) mod netcdf;
pub(crate) mod nifti;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod raw;
pub(crate) mod tiff;
