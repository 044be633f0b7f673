//! Refuses to build with an eBPF object that is older than its sources.

#[path = "../switchd-ebpf/digest.rs"]
mod digest;

fn main() -> std::io::Result<()> {
    for path in digest::SOURCES.into_iter().chain([digest::OBJECT, digest::DIGEST]) {
        println!("cargo::rerun-if-changed=../{path}");
    }
    if !digest::is_fresh("..".as_ref())? {
        println!("cargo::error={} is stale; run `cargo xtask build-ebpf`", digest::OBJECT);
    }
    Ok(())
}
