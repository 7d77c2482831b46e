//! `include/kronreg.h` is what cbindgen makes of `src/ffi`. `make header` rewrites it.

use std::fs;
use std::path::Path;

/// The order in which a reader should meet them.
const MODULES: [&str; 11] = [
    "status",
    "tensor",
    "output",
    "options",
    "result",
    "regression",
    "smoothing",
    "tucker",
    "codec",
    "kron",
    "info",
];

/// Spells the checked pointer types as the raw pointers that they are.
fn with_raw_pointers(source: &str) -> String {
    let mut text = source.to_owned();
    for (wrapper, raw) in [("In<", "*const "), ("Out<", "*mut ")] {
        while let Some(start) = text.rfind(wrapper) {
            let end = start + text[start..].find('>').expect("brackets are balanced");
            text.remove(end);
            text.replace_range(start..start + wrapper.len(), raw);
        }
    }
    text
}

#[test]
fn the_committed_header_is_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |module| fs::read_to_string(root.join(format!("src/ffi/{module}.rs"))).unwrap();
    let modules =
        MODULES.map(|module| format!("mod {module} {{\n{}}}\n", with_raw_pointers(&read(module))));
    let source = Path::new(env!("CARGO_TARGET_TMPDIR")).join("ffi.rs");
    fs::write(&source, modules.concat()).unwrap();

    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(source)
        .generate()
        .unwrap()
        .write(&mut header);
    let path = root.join("include/kronreg.h");
    if std::env::var_os("KRONREG_WRITE_HEADER").is_some() {
        fs::write(&path, &header).unwrap();
    }
    assert!(fs::read(path).unwrap() == header, "include/kronreg.h is stale: run `make header`");
}
