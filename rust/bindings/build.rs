//! Asks the compiler whether it has the hook that `src/memory.rs` needs, so that a later one still builds.

use std::env;
use std::path::PathBuf;
use std::process::Command;

const PROBE: &str = "#![feature(alloc_error_hook)]
pub fn probe() { std::alloc::set_alloc_error_hook(|_| {}); }";

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-env-changed=RUSTC_BOOTSTRAP");
    println!("cargo::rustc-check-cfg=cfg(alloc_error_hook)");
    let folder = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    std::fs::write(folder.join("probe.rs"), PROBE)?;
    let compiled = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()))
        .args(["--crate-name=_core", "--crate-type=lib", "--emit=metadata", "probe.rs"])
        .current_dir(folder)
        .output()?;
    if compiled.status.success() {
        println!("cargo::rustc-cfg=alloc_error_hook");
    } else {
        println!("cargo::warning=this build will abort, and not raise MemoryError, if memory runs out");
    }
    Ok(())
}
