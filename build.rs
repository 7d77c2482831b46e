//! Keeps the OpenBLAS that `openblas-src` links private to this library, and adds LAPACKE.
//!
//! On Linux, a host such as MATLAB exports its own `dgemm_`, with 64-bit integers, and would capture the
//! inner calls of a dynamically linked OpenBLAS. A static copy cannot be captured. Nor can a DLL on Windows, where
//! each import names its library. `openblas-src` never links statically from the system's folders, so this
//! script puts the archive that lies beside its library first on the linker's command line.
//!
//! It searches for OpenBLAS itself only where `openblas-src` cannot find one: see [`folders_to_search`].
#![cfg_attr(feature = "vendored", allow(dead_code))]

use std::env;
use std::path::{Path, PathBuf};

/// The environment variable that names OpenBLAS's folder.
const FOLDER_VARIABLE: &str = "KRONREG_OPENBLAS_DIR";
/// In order of preference. On Fedora and RHEL, `openblasp` is the pthread build, and `openblas` the serial one.
const NAMES: [&str; 2] = ["openblasp", "openblas"];

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    println!("cargo:rerun-if-changed=src/blas/one_thread.c");
    for variable in ["PKG_CONFIG_PATH", "HOMEBREW_PREFIX", FOLDER_VARIABLE] {
        println!("cargo:rerun-if-env-changed={variable}");
    }
    let os = env::var("CARGO_CFG_TARGET_OS").expect("Cargo sets it");
    let is_static = if env::var_os("DOCS_RS").is_some() { false } else { link_openblas(&os) };
    println!("cargo:rustc-env=KRONREG_LINKAGE={}", if is_static { "static" } else { "dynamic" });
    if os == "linux" {
        // Not `rustc-link-arg-cdylib`, which Cargo also applies to dependents' libraries.
        println!("cargo:rustc-link-arg=-Wl,-soname,libkronreg.so.1");
        // The pool's threads outlive `dlclose`, and must keep their code.
        println!("cargo:rustc-link-arg=-Wl,-z,nodelete");
        if is_static {
            start_openblas_without_threads();
        }
    }
}

/// A library on disk.
struct Library {
    folder: PathBuf,
    file: String,
    /// As the linker knows it.
    name: &'static str,
    is_static: bool,
}

impl Library {
    fn in_folder(folder: &Path, names: &[&'static str], os: &str) -> Option<Self> {
        let forms: &[(&str, &str, bool)] = match os {
            "windows" => &[("lib", ".dll.a", false), ("lib", ".lib", false), ("", ".lib", false)],
            "macos" => &[("lib", ".a", true), ("lib", ".dylib", false)],
            _ => &[("lib", ".a", true), ("lib", ".so", false)],
        };
        let mut candidates = forms.iter().flat_map(|&(prefix, suffix, is_static)| {
            names.iter().map(move |&name| Self {
                folder: folder.into(),
                file: format!("{prefix}{name}{suffix}"),
                name,
                is_static,
            })
        });
        candidates.find(|library| library.path().exists())
    }

    fn path(&self) -> PathBuf {
        self.folder.join(&self.file)
    }

    fn link(&self) {
        search(&self.folder);
        if self.is_static {
            println!("cargo:rustc-link-lib=static:-bundle={}", self.name);
        } else {
            println!("cargo:rustc-link-lib=dylib:+verbatim={}", self.file);
        }
    }
}

fn search(folder: &Path) {
    println!("cargo:rustc-link-search=native={}", folder.display());
}

fn homebrew_prefixes() -> Vec<PathBuf> {
    match env::var_os("HOMEBREW_PREFIX") {
        Some(prefix) => vec![prefix.into()],
        None => vec!["/opt/homebrew".into(), "/usr/local".into()],
    }
}

/// Where a package may be, in the order in which to look.
fn folders(package: &str, os: &str) -> Vec<PathBuf> {
    if let Some(given) = env::var_os(FOLDER_VARIABLE).map(PathBuf::from) {
        return vec![given.clone(), given.join("lib"), given.join("lib64")];
    }
    // In a cross build, `pkg-config` would name the host's libraries.
    let is_native = env::var_os("TARGET") == env::var_os("HOST");
    match pkg_config::get_variable(package, "libdir") {
        // This is where `openblas-src` has found it.
        Ok(folder) if is_native && !folder.is_empty() => vec![folder.into()],
        _ => folders_to_search(os, is_native),
    }
}

/// The usual folders, for a cross build and for an OpenBLAS that `pkg-config` does not know.
fn folders_to_search(os: &str, is_native: bool) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    let architecture = env::var("CARGO_CFG_TARGET_ARCH").expect("Cargo sets it");
    match os {
        // Homebrew keeps OpenBLAS out of its common folders, since macOS has a BLAS of its own.
        "macos" => {
            folders.extend(homebrew_prefixes().iter().map(|prefix| prefix.join("opt/openblas/lib")))
        }
        "windows" => {
            folders.extend(env::var_os("MINGW_PREFIX").map(|own| Path::new(&own).join("lib")))
        }
        _ => {
            folders.push(format!("/usr/lib/{architecture}-linux-gnu").into());
            if is_native {
                folders.extend(["/usr/lib64", "/usr/lib", "/usr/local/lib"].map(PathBuf::from));
            }
        }
    }
    folders
}

fn find(package: &str, names: &[&'static str], os: &str) -> Option<Library> {
    folders(package, os).iter().find_map(|folder| Library::in_folder(folder, names, os))
}

/// Downloads and builds OpenBLAS, and links it statically.
#[cfg(feature = "vendored")]
fn link_openblas(os: &str) -> bool {
    let target = env::var("OPENBLAS_TARGET").ok();
    let configuration = openblas_build::Configure {
        no_shared: true,
        use_thread: true,
        dynamic_arch: env::var_os("OPENBLAS_DYNAMIC_ARCH").is_some(),
        target: target.map(|name| name.parse().expect("OPENBLAS_TARGET should name a processor")),
        ..Default::default()
    };
    let output = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets it"));
    let source = openblas_build::download(&output).expect("OpenBLAS should download");
    configuration.build(&source).expect("OpenBLAS should build");
    search(&source);
    println!("cargo:rustc-link-lib=static=openblas");
    link_fortran(os);
    true
}

/// Returns whether OpenBLAS is linked statically.
#[cfg(not(feature = "vendored"))]
fn link_openblas(os: &str) -> bool {
    let Some(openblas) = find("openblas", &NAMES, os) else {
        println!(
            "cargo::error=OpenBLAS was not found in {:?}. Install it with its development files, or \
             set {FOLDER_VARIABLE} to its folder",
            folders("openblas", os)
        );
        return false;
    };
    // Its folder is searched first, since LAPACKE's may hold the system's default OpenBLAS.
    search(&openblas.folder);
    // Debian keeps LAPACKE in a library of its own; elsewhere OpenBLAS includes it.
    if let Some(lapacke) = find("lapacke", &["lapacke"], os) {
        lapacke.link();
    }
    openblas.link();
    if openblas.is_static {
        link_fortran(os);
        link_open_mp(&openblas.path(), os);
    } else if os == "linux" {
        println!(
            "cargo:warning=libopenblas.a was not found, so OpenBLAS is linked dynamically: \
             do not load this build into MATLAB"
        );
    }
    openblas.is_static
}

/// On macOS, the runtimes are in the folders of their own Homebrew packages.
fn link_runtime(name: &str, homebrew_folder: &str, os: &str) {
    if os == "macos" {
        let folders = homebrew_prefixes().into_iter().map(|prefix| prefix.join(homebrew_folder));
        folders.filter(|folder| folder.exists()).for_each(|folder| search(&folder));
    }
    println!("cargo:rustc-link-lib=dylib={name}");
}

const HOMEBREW_GCC: &str = "opt/gcc/lib/gcc/current";

/// The static Fortran runtime cannot go into a shared object.
fn link_fortran(os: &str) {
    if os == "linux" {
        // By its soname, which is there without the Fortran compiler.
        println!("cargo:rustc-link-lib=dylib:+verbatim=libgfortran.so.5");
    } else {
        link_runtime("gfortran", HOMEBREW_GCC, os);
    }
}

/// An OpenMP build's archive names the function of GCC's or LLVM's runtime that starts its threads.
fn link_open_mp(archive: &Path, os: &str) {
    let bytes = std::fs::read(archive).unwrap_or_default();
    let text = String::from_utf8_lossy(&bytes);
    if text.contains("GOMP_parallel") {
        link_runtime("gomp", HOMEBREW_GCC, os);
    } else if text.contains("kmpc_fork_call") {
        link_runtime("omp", "opt/libomp/lib", os);
    }
}

/// Applies to this package's own library and command, whose copy of OpenBLAS nobody else uses.
fn start_openblas_without_threads() {
    let mut build = cc::Build::new();
    for object in build.file("src/blas/one_thread.c").compile_intermediates() {
        println!("cargo:rustc-link-arg={}", object.display());
    }
    println!("cargo:rustc-link-arg=-Wl,--wrap=openblas_num_threads_env");
}
