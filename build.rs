//! Links a private, static copy of the system's OpenBLAS and LAPACKE.
//!
//! A host such as MATLAB exports its own `dgemm_`, with 64-bit integers, and would capture the
//! inner calls of a dynamically linked OpenBLAS. A static copy cannot be captured.

use std::env;
use std::path::PathBuf;

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    println!("cargo:rerun-if-changed=src/blas/one_thread.c");
    println!("cargo:rerun-if-env-changed=PKG_CONFIG_PATH");
    let linux = env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux");
    let private = env::var_os("DOCS_RS").is_none() && link_openblas(linux);
    let linkage = if private { "static" } else { "dynamic" };
    println!("cargo:rustc-env=KRONREG_LINKAGE={linkage}");
    if linux {
        // Not `rustc-link-arg-cdylib`, which Cargo also applies to dependents' libraries.
        println!("cargo:rustc-link-arg=-Wl,-soname,libkronreg.so.1");
        // The pool's threads outlive `dlclose`, and must keep their code.
        println!("cargo:rustc-link-arg=-Wl,-z,nodelete");
        if private {
            start_openblas_without_threads();
        }
    }
}

/// Returns whether OpenBLAS is linked statically.
fn link_openblas(linux: bool) -> bool {
    let system = env::var_os("CARGO_FEATURE_SYSTEM").is_some();
    let mut private = true;
    if system {
        let lapacke = archive_folder("lapacke");
        let openblas = archive_folder("openblas");
        private = openblas.is_some();
        // Its folder is searched first, since LAPACKE's may hold the system's default OpenBLAS.
        openblas
            .iter()
            .for_each(|folder| println!("cargo:rustc-link-search=native={}", folder.display()));
        // Debian keeps LAPACKE in a library of its own; elsewhere OpenBLAS may include it.
        match lapacke {
            Some(folder) if private => link_archive(folder, "lapacke"),
            _ => drop(pkg_config::probe_library("lapacke")),
        }
        match openblas {
            Some(folder) => {
                link_archive(folder, "openblas");
                link_open_mp();
            }
            None => println!(
                "cargo:warning=libopenblas.a was not found, so OpenBLAS is linked dynamically: \
                 do not load this build into MATLAB"
            ),
        }
    }
    if private && linux {
        // The static Fortran runtime cannot go into a shared object.
        println!("cargo:rustc-link-lib=dylib:+verbatim=libgfortran.so.5");
    }
    private
}

/// An OpenMP build's archive needs the runtime that its `openblas.pc` names.
fn link_open_mp() {
    let extra = pkg_config::get_variable("openblas", "extralib").unwrap_or_default();
    for runtime in ["gomp", "omp"] {
        if extra.split_whitespace().any(|flag| flag.strip_prefix("-l") == Some(runtime)) {
            println!("cargo:rustc-link-lib=dylib={runtime}");
        }
    }
}

fn archive_folder(name: &str) -> Option<PathBuf> {
    let folder = PathBuf::from(pkg_config::get_variable(name, "libdir").ok()?);
    folder.join(format!("lib{name}.a")).exists().then_some(folder)
}

fn link_archive(folder: PathBuf, name: &str) {
    println!("cargo:rustc-link-search=native={}", folder.display());
    println!("cargo:rustc-link-lib=static:-bundle={name}");
}

/// Applies to this package's own library and command, whose copy of OpenBLAS nobody else uses.
fn start_openblas_without_threads() {
    let mut build = cc::Build::new();
    for object in build.file("src/blas/one_thread.c").compile_intermediates() {
        println!("cargo:rustc-link-arg={}", object.display());
    }
    println!("cargo:rustc-link-arg=-Wl,--wrap=openblas_num_threads_env");
}
